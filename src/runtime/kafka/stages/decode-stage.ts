import { dayOfMicros, MICROS_PER_DAY } from '../../../api/time.js'
import { blockSchemaOf } from '../../../decode/block-schema.js'
import type { RejectionReason } from '../../../decode/records.js'
import { addTallies, EMPTY_TALLY, type Tally } from '../../../engine/counts.js'
import { Watermark } from '../../../engine/watermark.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { type OutgoingRecord, sizeOf } from '../../../kafka-client/batch-writer.js'
import { deadLetter } from '../dead-letters.js'
import { least, SINK } from '../progress.js'
import { rawRecordOf } from '../raw-records.js'
import { Input, type Intake } from './input.js'
import type { Lease } from './lease.js'
import { digestOf, pingBlockCodec } from './ping-blocks.js'

const FETCH_BYTES = 4 << 20
const COMMIT_BYTES = 6 << 20

/** One commit's decoding. Each fetch is decoded as it comes, so that raw pings are not held. */
class Decoding implements Intake {
  readonly lingerMs = 1000
  readonly expectsMore = false
  readonly keepsNoBytes = true
  readonly records: OutgoingRecord[] = []
  readonly watermark: Watermark
  tally: Tally = EMPTY_TALLY
  readonly #lease: Lease
  #bytes = 0

  constructor(lease: Lease) {
    this.#lease = lease
    this.watermark = new Watermark(lease.progress.mark.watermark, lease.progress.mark.recent)
  }

  get isFull(): boolean {
    return this.#bytes >= COMMIT_BYTES
  }

  /** Goes by the fold stage's watermark, which is the least of all inputs': one partition's own says nothing. */
  get lateBefore(): number {
    const { board, options } = this.#lease.context
    const allowed = least(board.marks('fold'), 'watermark') - options.retentionDays * MICROS_PER_DAY
    return Math.max(this.#lease.progress.mark.lateBefore, board.of(SINK).sealedThrough, allowed)
  }

  async take(records: readonly KafkaRecord[]): Promise<void> {
    if (records.length === 0) return
    const { task, context } = this.#lease
    const raw = records.map((record) => rawRecordOf(record, ''))
    const batches = await context.decodePool.decode(raw, { source: task.partition, lateBefore: this.lateBefore })
    const topic = context.application.names.byClient
    for (const { blocks, rejected, ignored } of batches) {
      for (const [partition, value] of blocks) this.#add({ topic, partition, key: null, value })
      for (const { index, reason } of rejected) this.#reject(records[index], reason)
      for (const count of ignored.values()) this.tally = addTallies(this.tally, { ...EMPTY_TALLY, ignored: count })
    }
    this.watermark.observe(batches.flatMap(({ times }) => times))
  }

  #reject(record: KafkaRecord, reason: RejectionReason): void {
    const { task, context } = this.#lease
    const { names, maxRecordBytes } = context.application
    const from = { topic: context.options.topic, partition: task.partition }
    this.#add(deadLetter(names.deadLetters, from, record, reason, maxRecordBytes))
    this.tally = addTallies(this.tally, { ...EMPTY_TALLY, rejected: { [reason]: 1 } })
  }

  #add(record: OutgoingRecord): void {
    this.records.push(record)
    this.#bytes += sizeOf(record)
  }
}

/** From a partition of the ping topic to `<app>.by-client` and the dead letters. */
export async function runDecode(lease: Lease): Promise<never> {
  const { options, application, stopAt } = lease.context
  const noPings = {
    source: lease.task.partition,
    layout: digestOf(blockSchemaOf(options.topologies)),
    strings: [],
    pings: Buffer.alloc(0),
  }
  const stop = stopAt && (stopAt[lease.task.partition]?.offset ?? 0)
  const input = await Input.open(lease, options.topic, { foreign: true, stopAt: stop, maxBytes: FETCH_BYTES })
  lease.settle(true)
  for (;;) {
    const decoding = new Decoding(lease)
    await input.gather(decoding)
    const before = lease.progress
    const { watermark, lateBefore } = decoding
    // The sink seals a day only once every input has promised to send nothing more for it, so a silent one must too.
    const hasPromise = dayOfMicros(lateBefore) > dayOfMicros(before.mark.lateBefore)
    if (input.offset === before.mark.offset && !hasPromise) continue

    const { time, recent } = watermark
    const mark = lease.nextMark({ offset: input.offset, watermark: time, recent, lateBefore, behind: input.isBehind })
    const value = pingBlockCodec.encode({ ...noPings, mark })
    for (let partition = 0; partition < application.partitions; partition++) {
      decoding.records.push({ topic: application.names.byClient, partition, key: null, value })
    }
    await lease.step(() => lease.commit(decoding.records, { mark, tally: addTallies(before.tally, decoding.tally) }))
  }
}
