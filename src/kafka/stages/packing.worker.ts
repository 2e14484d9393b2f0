import { parentPort, workerData } from 'node:worker_threads'
import { PINGS_REMEMBERED } from '../../engine/watermark.js'
import { groupBy } from '../../group-by.js'
import { Decoder } from '../../ping/decoder.js'
import type { RawRecord } from '../../ping/ping.js'
import { fits } from '../client/batch-writer.js'
import type { Packed, PackingAnswer, PackingJob, PackingSetup } from './packing.js'
import { BlockWriter } from './ping-blocks.js'
import { layoutOf } from './ping-layout.js'
import { partitionOfText } from './placement.js'

const { readers, limits, partitions, maxRecordBytes }: PackingSetup = workerData
const decoder = new Decoder(readers, limits)
const writer = new BlockWriter(layoutOf(readers))

/** If a block comes out too large for its topic, the records are halved until the one to blame stands alone. */
function pack(records: readonly RawRecord[], job: PackingJob, into: Packed): void {
  const { pings, rejected, ignored } = decoder.decode(records, { lateBefore: job.lateBefore })
  const blocks = [...groupBy(pings, ({ clientId }) => partitionOfText(clientId, partitions))].flatMap(
    ([partition, own]) => writer.pack(job.source, own).map((value) => ({ partition, value })),
  )
  if (blocks.every(({ value }) => fits({ key: null, value }, maxRecordBytes))) {
    into.blocks.push(...blocks)
    for (const { origin, reason } of rejected) into.rejected.push({ index: Number(origin), reason })
    for (const count of ignored.values()) into.ignored += count
    const last = [...into.last, ...pings.slice(-PINGS_REMEMBERED)].slice(-PINGS_REMEMBERED)
    into.last = last.map(({ submitted }) => ({ submitted }))
  } else if (records.length === 1) {
    into.rejected.push({ index: Number(records[0].origin), reason: 'too-large' })
  } else {
    pack(records.slice(0, records.length >> 1), job, into)
    pack(records.slice(records.length >> 1), job, into)
  }
}

parentPort?.on('message', (job: PackingJob) => {
  const { memory, lengths, times, attributes } = job
  let start = 0
  const records = lengths.map((length, index) => {
    const bytes = Buffer.from(memory, start, length)
    start += length
    return { bytes, origin: String(index), time: times[index], attributes: attributes[index] }
  })
  const answer: PackingAnswer = { memory, blocks: [], rejected: [], ignored: 0, last: [] }
  pack(records, job, answer)
  parentPort?.postMessage(answer, [memory])
})
