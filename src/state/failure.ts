import { causeOf, PingmillError } from '../util/errors.js'
import { committedFile } from './write-chain.js'

/** Explains in one line why the state in `folder` could not be opened, read or written. */
export function stateFailure(action: string, folder: string, cause: unknown): PingmillError {
  if (cause instanceof PingmillError) return cause
  if (/lock file|lock hold|lock held|LOCK:/i.test(String(cause))) {
    const remedy = 'stop that one, or give another --state'
    return new PingmillError(`the state in ${folder} is in use by another pingmill; ${remedy}`, { cause })
  }
  const why = /No space left/i.test(String(cause)) ? 'the disk is full; make room and start again' : causeOf(cause)
  return new PingmillError(`cannot ${action} the state in ${folder}: ${why}`, { cause })
}

export function lostWrites(folder: string, unbroken: number, committed: number): PingmillError {
  return new PingmillError(
    `the state in ${folder} is damaged: it committed ${committed} writes and lacks write ${unbroken + 1}, so one of its files was deleted or corrupted; ` +
      `restore the state folder from a backup, or read the pings again into a new --state (to go on with what is left, which may be wrong, delete ${committedFile(folder)})`,
  )
}
