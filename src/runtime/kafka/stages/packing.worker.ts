import { parentPort, workerData } from 'node:worker_threads'
import { type PackedBatch, Packer } from '../../../decode/packer.js'
import type { RawRecord } from '../../../decode/records.js'
import { layoutOf } from '../../../decode/sections.js'
import { sortBlock } from '../../../decode/sorted-block.js'
import { fits } from '../../../kafka-client/batch-writer.js'
import type { Packed, PackingAnswer, PackingJob, PackingSetup } from './packing.js'
import { digestOf, pingBlockCodec } from './ping-blocks.js'
import { partitionOfText } from './placement.js'

/** With its place in the job. */
type NumberedRecord = Omit<RawRecord, 'origin'> & { readonly index: number }

const { readers, limits, partitions, maxRecordBytes }: PackingSetup = workerData
const layout = digestOf(layoutOf(readers))
const packer = new Packer<number>(readers, limits, (clientId) => partitionOfText(clientId, partitions))

function blocksOf({ blocks }: PackedBatch<number>, source: number): Packed['blocks'] {
  for (const block of blocks.values()) sortBlock(block)
  return [...blocks].map(([partition, { strings, pings }]) => ({
    partition,
    value: pingBlockCodec.encode({ source, mark: null, layout, strings, pings: Buffer.from(pings.buffer) }),
  }))
}

/** If a block comes out too large for its topic, the records are halved until the one to blame stands alone. */
function pack(records: readonly NumberedRecord[], source: number, into: Packed): void {
  const batches = packer.packAll(records, ({ index }) => index)
  const blocks = batches.flatMap((batch) => blocksOf(batch, source))
  if (blocks.every(({ value }) => fits({ key: null, value }, maxRecordBytes))) {
    into.blocks.push(...blocks)
    for (const { rejected, ignored, times } of batches) {
      for (const { origin, reason } of rejected) into.rejected.push({ index: origin, reason })
      for (const count of ignored.values()) into.ignored += count
      into.times = into.times.concat(times)
    }
  } else if (records.length === 1) {
    into.rejected.push({ index: records[0].index, reason: 'too-large' })
  } else {
    pack(records.slice(0, records.length >> 1), source, into)
    pack(records.slice(records.length >> 1), source, into)
  }
}

parentPort?.on('message', ({ source, lateBefore, memory, lengths, times, attributes }: PackingJob) => {
  let start = 0
  const records = lengths.map((length, index) => {
    const bytes = Buffer.from(memory, start, length)
    start += length
    return { bytes, index, time: times[index], attributes: attributes[index] }
  })
  const answer: PackingAnswer = { memory, blocks: [], rejected: [], ignored: 0, times: [] }
  packer.judgeTimesBy({ lateBefore })
  pack(records, source, answer)
  parentPort?.postMessage(answer, [memory])
})
