import { dayOfMicros } from '../../../api/time.js'
import { blockSchemaOf } from '../../../decode/block-schema.js'
import { withOrigin } from '../../../decode/survey.js'
import { NEVER } from '../../../engine/expiry.js'
import { daysAmong } from '../../../engine/mistakes.js'
import type { Seal } from '../../../engine/reopening.js'
import { PINGS_REMEMBERED } from '../../../engine/watermark.js'
import { numbered } from '../../../kafka-client/admin.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { type OutgoingRecord, sizeOf } from '../../../kafka-client/batch-writer.js'
import { type Decoded, DecodeTask } from '../../../tasks/decode-task.js'
import { digestOf, pingBlockCodec } from '../blocks.js'
import { deadLetter, originOf, rawRecordOf } from '../dead-letters.js'
import type { Lease } from '../lease.js'
import { type Mark, reachIn, withReach } from '../progress.js'
import { Restart } from '../supervisor.js'
import { type Gap, Input, type Intake } from './input.js'
import { settledSeal } from './reopening.js'

const FETCH_BYTES = 4 << 20
const COMMIT_BYTES = 6 << 20

/** A decoded fetch, as the records that it becomes. */
interface DecodedFetch extends Decoded {
  readonly records: readonly OutgoingRecord[]
}

/** What a decode task has once promised is late stays late, until windows reopen. */
function lateBeforeOf(
  { instance: { board }, progress: { mark } }: Lease,
  task: DecodeTask<DecodedFetch>,
  seal: Seal,
): number {
  const promised = mark.reopenings === seal.reopening.count ? mark.lateBefore : NEVER
  return Math.max(promised, task.lateBefore({ watermark: board.firmWatermark, sealedThrough: seal.sealedThrough }))
}

/** One commit's records. Each fetch is decoded as it comes, so that raw pings are not held. */
class DecodeIntake implements Intake {
  readonly lingerMs = 1000
  readonly expectsMore = false
  readonly keepsNoBytes = true
  readonly batches: DecodedFetch[] = []
  readonly #lease: Lease
  readonly #task: DecodeTask<DecodedFetch>
  readonly #seal: Seal
  #bytes = 0

  constructor(lease: Lease, task: DecodeTask<DecodedFetch>, seal: Seal) {
    this.#seal = seal
    this.#lease = lease
    this.#task = task
  }

  get isFull(): boolean {
    return this.#bytes >= COMMIT_BYTES
  }

  async take(fetched: readonly KafkaRecord[]): Promise<void> {
    if (fetched.length === 0) return
    const { id, instance } = this.#lease
    const { names, maxRecordBytes } = instance.application
    const from = { topic: instance.options.topic, partition: id.partition }
    const raw = fetched.map((record) => rawRecordOf(record, ''))
    const options = {
      source: id.partition,
      lateBefore: lateBeforeOf(this.#lease, this.#task, this.#seal),
      lateDays: this.#seal.reopening.lateDays,
      now: Math.max(instance.clock.now(), Date.now() * 1000),
    }
    for (const { blocks, rejected, ignored, times, clients, survey } of await instance.decodePool.decode(
      raw,
      options,
    )) {
      const records = [
        ...[...blocks].map(([partition, value]) => ({ topic: names.byClient, partition, key: null, value })),
        ...rejected.map(({ index, reason }) =>
          deadLetter(names.deadLetters, from, fetched[index], reason, maxRecordBytes),
        ),
      ]
      for (const record of records) this.#bytes += sizeOf(record)
      this.batches.push({
        records,
        ignored,
        times,
        clients,
        survey: withOrigin(survey, (index) => originOf(from, fetched[index].offset)),
        rejected: rejected.map(({ reason }) => ({ reason })),
      })
    }
  }
}

/** What is missing was submitted between the pings before it and those after, or the present if none follows yet. */
function lossIn(gap: Gap, { progress }: Lease, following: readonly DecodedFetch[]): DecodedFetch {
  const after = following.find(({ times }) => times.length > 0)?.times.slice(0, PINGS_REMEMBERED) ?? [Date.now() * 1000]
  const { recent, lateBefore } = progress.mark
  // With no ping before it, it may go back as far as any ping is accepted.
  const days = daysAmong([...(recent.length > 0 ? recent : [Math.max(lateBefore, 0)]), ...after])
  return { records: [], times: [], clients: [], ignored: new Map(), rejected: [], losses: [{ ...gap, days }] }
}

/** A block without pings for each fold task, which ends a commit. */
function markRecords({ id, instance }: Lease, layout: string, mark: Mark): OutgoingRecord[] {
  const { names, partitions } = instance.application
  const value = pingBlockCodec.encode({ source: id.partition, layout, strings: [], pings: Buffer.alloc(0), mark })
  return numbered(names.byClient, partitions).map((at) => ({ ...at, key: null, value }))
}

/** Goes back to the start of a ping topic that was made anew and accepted. Gives the generation that it reads. */
async function rewindIfRemade(lease: Lease, layout: string): Promise<string> {
  const { topic } = lease.instance.options
  const generation = lease.instance.topics.generationOf(topic)
  if (reachIn(lease.progress, topic).generation === generation) return generation
  const { offset, recent } = lease.progress.mark
  // Nothing tells how many pings the old topic held unread, only that they came after those that were read.
  const [message, days] = [`the ping topic ${topic} was made anew`, daysAmong([...recent, lease.instance.clock.now()])]
  if (offset > 0) lease.memory.loss = { kind: 'ping-topic-remade', subject: topic, count: 0, message, days }
  const mark = lease.nextMark({ offset: 0, behind: false })
  const topics = withReach(lease.progress.topics, { topic, generation, offset: mark.commits })
  await lease.step(() => lease.commit(markRecords(lease, layout, mark), { mark, topics }))
  return generation
}

/** From a partition of the ping topic to `<app>.by-client` and the dead letters. */
export async function runDecode(lease: Lease): Promise<never> {
  const { id, instance } = lease
  const { options, stopAt } = instance
  const layout = digestOf(blockSchemaOf(options.topologies))
  const stop = stopAt && (stopAt[id.partition]?.offset ?? 0)
  const generation = await rewindIfRemade(lease, layout)
  const input = await Input.open(lease, options.topic, { foreign: true, stopAt: stop, maxBytes: FETCH_BYTES })
  const { checkpoint } = lease
  const isTrimmed = lease.progress.mark.commits === 0 && input.offset > 0 && input.gaps.length === 0
  const beginning = isTrimmed ? { ...checkpoint.beginning, trimmedAt: instance.clock.now() } : checkpoint.beginning
  const task = new DecodeTask<DecodedFetch>(
    instance,
    { ...checkpoint, beginning },
    {
      retention: instance.retention,
      now: instance.clock.now,
      reached: () => instance.board.firmWatermark,
    },
  )
  for (let { gaps } = input; ; gaps = []) {
    // Until a gap is committed the stored offset may be past the end, and a job would take that for done.
    if (gaps.length === 0 && !lease.task) lease.run(task)
    const seal = await settledSeal(lease)
    const intake = new DecodeIntake(lease, task, seal)
    await input.gather(intake)
    if (generation !== instance.topics.generationOf(options.topic)) throw new Restart(`${options.topic} was made anew`)
    const before = lease.progress.mark
    const [lateBefore, reopenings] = [lateBeforeOf(lease, task, seal), seal.reopening.count]
    // The sink seals a day only once every input has promised to send nothing more for it, so an idle one must too.
    const hasPromise = dayOfMicros(lateBefore) > dayOfMicros(before.lateBefore) || reopenings !== before.reopenings
    if (!input.hasMoved && !hasPromise) continue

    const lost = gaps.map((gap) => lossIn(gap, lease, intake.batches))
    await lease.process(task, [...lost, ...intake.batches], (batches, transaction) => {
      const { watermark, recent, strays } = task.checkpoint
      const mark = lease.nextMark({
        offset: input.offset,
        watermark,
        recent,
        strays,
        lateBefore,
        reopenings,
        behind: input.isBehind,
      })
      for (const { records } of batches) for (const record of records) transaction.send(record)
      for (const record of markRecords(lease, layout, mark)) transaction.send(record)
      return { mark }
    })
  }
}
