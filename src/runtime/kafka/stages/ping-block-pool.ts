import { availableParallelism } from 'node:os'
import { DecodePool, type DecodeSetup } from '../../../decode/decode-pool.js'

/** Of `<app>.by-client`. */
export interface BlockTopic {
  readonly partitions: number
  readonly maxRecordBytes: number
}

/** More would only wait for the folds, which run in the main thread. */
const MOST_THREADS = Math.min(Math.max(availableParallelism() - 1, 1), 4)

/** The pool for all of an instance's decode tasks. Each block that it gives is the value of a record for that topic. */
export function pingBlockPool(
  { topologies, limits }: DecodeSetup,
  { partitions, maxRecordBytes }: BlockTopic,
): DecodePool<Uint8Array> {
  const settings = { partitions, maxRecordBytes }
  return new DecodePool({ topologies, limits, threads: MOST_THREADS, worker: 'ping-blocks', settings })
}
