import { PingmillError } from '../../util/errors.js'

/** One version of an object in a bucket. */
export interface StoredObject {
  /** Changes whenever its bytes do. */
  readonly version: string
  read(offset: number, signal?: AbortSignal): AsyncIterable<Buffer>
}

/** A store that is down or refuses us. Unlike a source's own failure it stops the run: every later object would meet it. */
export class StoreFailure extends PingmillError {}
