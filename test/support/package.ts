import { execFile } from 'node:child_process'
import { cpSync, existsSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { packageFile } from '../../src/util/files.js'
import { scratch } from './scratch.js'

const environment = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle)/.test(name)),
)

/** What the command prints on its standard output. */
export const shell = async (cwd, command, variables = {}) =>
  (await promisify(execFile)('sh', ['-c', command], { cwd, env: { ...environment, ...variables } })).stdout

/** The files that a clone would hold, with the changes that are not committed yet. */
export async function sourceCopy() {
  const copy = scratch()
  const paths = await shell(packageFile('.'), 'git ls-files --cached --others --exclude-standard')
  for (const path of paths.trim().split('\n')) {
    if (existsSync(packageFile(path))) cpSync(packageFile(path), join(copy, path))
  }
  return copy
}

/** Packing builds anew, so it is done on a copy: other tests are running the build in this checkout. */
export async function packedCopy() {
  const copy = await sourceCopy()
  symlinkSync(packageFile('node_modules'), join(copy, 'node_modules'))
  return join(copy, (await shell(copy, 'npm pack --silent')).trim().split('\n').at(-1))
}
