// The Nodes that pingmill is tested on, from npm, in the user's cache. Run by itself, this prints the folder of the
// newest LTS for this machine.
import { execFile } from 'node:child_process'
import { rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { cached } from './cache.js'

export const NEWEST_LTS = '26.15.1'
export const NODES = ['20.12.2', '20.20.2', '22.24.0', '24.24.0', NEWEST_LTS]

const run = promisify(execFile)

/** The folder of an npm package's files, or of one part of them. No script of it runs. */
export function unpacked(name, version, part = '') {
  return cached(`${name}-${version}`, async (folder) => {
    await run('npm', ['pack', `${name}@${version}`, '--pack-destination', folder])
    const archive = join(folder, `${name}-${version}.tgz`)
    await run('tar', ['-xzf', archive, '-C', folder, '--strip-components=1', join('package', part)])
    rmSync(archive)
  })
}

export async function nodeBinary(version, arch = process.arch) {
  return join(await unpacked(`node-linux-${arch}`, version, 'bin/node'), 'bin/node')
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(dirname(await nodeBinary(NEWEST_LTS)))
