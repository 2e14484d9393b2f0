import { BlockEncoder, type EncodedBatch } from '../../../decode/block-encoder.js'
import { blockSchemaOf } from '../../../decode/block-schema.js'
import { type DecodeOptions, serveDecoding } from '../../../decode/decode-pool.js'
import type { RawRecord } from '../../../decode/records.js'
import { fits } from '../../../kafka-client/batch-writer.js'
import { digestOf, partitionOfText, pingBlockCodec } from '../blocks.js'
import type { BlockTopic } from './ping-block-pool.js'

type Records = readonly Omit<RawRecord, 'origin'>[]

serveDecoding<Uint8Array, BlockTopic>(({ topologies, limits, settings: { partitions, maxRecordBytes } }) => {
  const layout = digestOf(blockSchemaOf(topologies))
  const encoder = new BlockEncoder(topologies, limits, (clientId) => partitionOfText(clientId, partitions))

  function inAvro(batch: EncodedBatch, source = 0): EncodedBatch<Uint8Array> {
    const blocks = new Map<number, Uint8Array>()
    for (const [partition, { strings, pings }] of batch.blocks) {
      blocks.set(
        partition,
        pingBlockCodec.encode({ source, mark: null, layout, strings, pings: Buffer.from(pings.buffer) }),
      )
    }
    return { ...batch, blocks }
  }

  /** If a block comes out too large for its topic, the records are halved until the one to blame stands alone. */
  return function decode(records: Records, options: DecodeOptions, first = 0): EncodedBatch<Uint8Array>[] {
    const batches = encoder.encodeAll(records, options, first).map((batch) => inAvro(batch, options.source))
    const values = batches.flatMap(({ blocks }) => [...blocks.values()])
    if (values.every((value) => fits({ key: null, value }, maxRecordBytes))) return batches
    if (records.length === 1) {
      encoder.reject('too-large', records[0].bytes, first)
      return [inAvro(encoder.take())]
    }
    const half = records.length >> 1
    return [...decode(records.slice(0, half), options, first), ...decode(records.slice(half), options, first + half)]
  }
})
