import { DecodePool, type DecodeSetup } from '../../../decode/decode-pool.js'
import { DECODING_THREADS } from '../../common/service.js'

/** Of `<app>.by-client`. */
export interface BlockTopic {
  readonly partitions: number
  readonly maxRecordBytes: number
}

/** The pool for all of an instance's decode tasks. Each block that it gives is the value of a record for that topic. */
export function pingBlockPool(
  { topologies, limits }: DecodeSetup,
  { partitions, maxRecordBytes }: BlockTopic,
): DecodePool<Uint8Array> {
  const settings = { partitions, maxRecordBytes }
  return new DecodePool({ topologies, limits, threads: DECODING_THREADS, worker: 'ping-blocks', settings })
}
