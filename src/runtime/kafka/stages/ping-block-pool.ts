import { DecodePool, type DecodeSetup } from '../../../decode/decode-pool.js'
import { decodingThreads, type ServiceOptions } from '../../common/service.js'

/** Of `<app>.by-client`. */
export interface BlockTopic {
  readonly partitions: number
  readonly maxRecordBytes: number
}

/** The pool for all of an instance's decode tasks. Each block that it gives is the value of a record for that topic. */
export function pingBlockPool(
  options: DecodeSetup & Pick<ServiceOptions, 'threads'>,
  { partitions, maxRecordBytes }: BlockTopic,
): DecodePool<Uint8Array> {
  const { topologies, limits } = options
  const settings = { partitions, maxRecordBytes }
  return new DecodePool({ topologies, limits, threads: decodingThreads(options), worker: 'ping-blocks', settings })
}
