import { causeOf, PingmillError } from '../util/errors.js'

/** Explains in one line why the state in `folder` could not be opened, read or written. */
export function stateFailure(action: string, folder: string, cause: unknown): PingmillError {
  const why = /No space left/i.test(String(cause)) ? 'the disk is full; make room and start again' : causeOf(cause)
  return new PingmillError(`cannot ${action} the state in ${folder}: ${why}`, { cause })
}
