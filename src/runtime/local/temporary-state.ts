import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { causeOf, PingmillError } from '../../util/errors.js'

/** Lends `use` a state folder that is removed afterwards, even if the process exits first. */
export async function withTemporaryState<Result>(use: (folder: string) => Promise<Result>): Promise<Result> {
  let folder: string
  try {
    folder = mkdtempSync(join(tmpdir(), 'pingmill-state-'))
  } catch (error) {
    throw new PingmillError(`cannot keep state in ${tmpdir()}: ${causeOf(error)}; give a --state folder`)
  }
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })
  process.once('exit', remove)
  try {
    return await use(folder)
  } finally {
    process.off('exit', remove)
    remove()
  }
}
