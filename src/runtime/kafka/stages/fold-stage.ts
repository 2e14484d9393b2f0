import { SharedStrings } from '../../../decode/block.js'
import { type BlockSchema, blockSchemaOf } from '../../../decode/block-schema.js'
import { SortedBlock } from '../../../decode/by-client.js'
import { firstLiveWindow, NEVER } from '../../../engine/expiry.js'
import { laterSeal, type Seal } from '../../../engine/reopening.js'
import { advanceClock, holderOf, IdlenessDetector, type InputSnapshot } from '../../../engine/watermark.js'
import { numbered } from '../../../kafka-client/admin.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import { readLatest, readToEnd } from '../../../kafka-client/reader.js'
import { transactionTimeoutOf } from '../../../kafka-client/transactions.js'
import { type FoldInput, FoldTask } from '../../../tasks/fold-task.js'
import { PingmillError } from '../../../util/errors.js'
import { topologiesOf } from '../application.js'
import { deltaBlocksOf, digestOf, layoutKey, partitionOfText, pingBlockCodec } from '../blocks.js'
import { restoreStore } from '../changelog.js'
import { noteAdopted } from '../changeover.js'
import { type DroppedSince, dropsIn, withoutDropped } from '../dropped.js'
import type { Advance, Lease } from '../lease.js'
import { type GatheredBlock, type Portion, portionsOf, restOf } from '../portions.js'
import { type Mark, marksOf, NO_MARK, promiseOf, reachIn, SINK, withReach } from '../progress.js'
import { START_OVER } from '../topics.js'
import { refillTables } from '../upkeep/refill.js'
import { marksPartition } from '../upkeep/reset-record.js'
import { CommitOrder } from './commit-order.js'
import { Input, type Intake } from './input.js'

/** The more is gathered, the fewer times a client's state is written. These two bound the memory of all fold tasks together. */
const GATHERED_BYTES = 128 << 20
const GATHERED_PINGS = 480_000
/** A task's progress may name each of them. */
const GATHERED_BLOCKS = 5000
const PINGS_IN_A_PORTION = 20_000
/** How far the clock alone must move the watermark, in microseconds, to be worth a commit. */
const QUIET_STEP = 5e6
/** How long a sweep may go on before the task looks at its input again, after pings and after none. */
const SWEEP_TURN_MS = { busy: 100, idle: 400 }

const lastPingsOf = ({ recent, strays }: Mark): string => JSON.stringify([recent, strays.length, strays.at(-1)])

/** What a fold task has read since its last commit, and what it knows of the partitions of the ping topic. */
class FoldIntake implements Intake {
  readonly lingerMs: number
  readonly #lease: Lease
  /** By their digests. */
  readonly #schemas = new Map<string, BlockSchema>()
  readonly #marks: Mark[]
  readonly #order: CommitOrder
  readonly #idleness: IdlenessDetector
  readonly #droppedSince: DroppedSince
  readonly #blocks: GatheredBlock[] = []
  #strings = new SharedStrings()
  #pings = 0
  #bytes = 0

  constructor(lease: Lease) {
    const { topologies, idleAfterSeconds, untilCaughtUp } = lease.instance.options
    const schema = blockSchemaOf(topologies)
    const { control, application } = lease.instance
    this.#lease = lease
    // A task counts as stalled after twice this time.
    this.lingerMs = transactionTimeoutOf(lease.cluster)
    this.#droppedSince = dropsIn(control, { topic: application.names.byClient, partition: lease.id.partition })
    this.#order = new CommitOrder(lease, { ...lease.id, topic: lease.instance.application.names.byClient }, 'decode')
    this.#schemas.set(digestOf(schema), schema)
    this.#marks = [...lease.progress.inputs]
    const idleAfter = untilCaughtUp ? 0 : idleAfterSeconds * 1e6
    this.#idleness = new IdlenessDetector(idleAfter, lease.progress.quietAt === null ? lease.instance.clock.now() : 0)
  }

  get marks(): Mark[] {
    return marksOf(this.#marks, this.#lease.instance.application.inputs)
  }

  get isFull(): boolean {
    const shares = Math.max(this.#lease.instance.application.partitions, 4)
    return (
      this.#bytes >= GATHERED_BYTES / shares ||
      this.#pings >= GATHERED_PINGS / shares ||
      this.#blocks.length >= GATHERED_BLOCKS
    )
  }

  get expectsMore(): boolean {
    return this.#marks.some(({ behind }) => behind)
  }

  async take(records: readonly KafkaRecord[]): Promise<void> {
    for (const { offset, value } of records) {
      const { source, mark, layout, strings, pings } = pingBlockCodec.decode(value as Buffer)
      if (!(await this.#order.admits(offset, { source, mark }))) continue
      const schema = this.#schemas.get(layout) ?? (await this.#schemaOf(layout))
      const block = {
        schema: withoutDropped(this.#droppedSince(offset), schema),
        strings: this.#strings.share(strings),
        ...restOf(pings, offset, this.#lease.progress.folded),
      }
      if (pings.length > 0) this.#blocks.push(block)
      this.#pings += new SortedBlock(block, []).length
      this.#bytes += (value as Buffer).length
      if (!mark) continue
      // Records that are ignored or rejected say nothing about time.
      const hasNewTimes = lastPingsOf(mark) !== lastPingsOf(this.#marks[source] ?? NO_MARK)
      if (hasNewTimes) this.#idleness.hear(source, this.#lease.instance.clock.now())
      this.#marks[source] = mark
    }
  }

  /** Hands over the pings, and starts to gather again. */
  drain(): Portion[] {
    this.#strings = new SharedStrings()
    this.#pings = 0
    this.#bytes = 0
    return portionsOf(this.#blocks.splice(0), PINGS_IN_A_PORTION)
  }

  async snapshot(): Promise<InputSnapshot> {
    const { cluster, instance } = this.#lease
    const { marks } = this
    const at = instance.clock.now()
    // An offset of an earlier ping topic would pass for the end of this one, and its backlog for silence.
    if (!instance.topics.areOfPresentPings(marks))
      return { at, inputs: marks, idle: marks.map(() => false), heardAt: at }
    return this.#idleness.snapshot(marks, at, async () => {
      const ends = await endsOf(cluster, numbered(instance.options.topic, marks.length))
      return ends.map(({ offset }) => offset)
    })
  }

  async #schemaOf(digest: string): Promise<BlockSchema> {
    const { cluster, instance } = this.#lease
    const { catalog } = instance.application.names
    const written = (await readLatest(cluster, catalog)).get(layoutKey(digest))
    if (!written) throw new PingmillError(`${catalog} has lost a record; ${START_OVER}`)
    const schema = JSON.parse(written.toString())
    this.#schemas.set(digest, schema)
    return schema
  }
}

export const sealFor = ({ instance }: Lease, task: FoldTask): Seal =>
  laterSeal(task.checkpoint, instance.board.of(SINK))

/** Commits a step of the task, and sends its deltas on with its mark. */
export function commitFold(
  lease: Lease,
  task: FoldTask,
  input: FoldInput,
  moved: Partial<Mark> = {},
  advance: Advance = {},
): Promise<unknown> {
  const { application, topologies } = lease.instance
  return lease.process(task, input, (output, transaction) => {
    const mark = lease.nextMark({ behind: false, ...moved })
    for (const [partition, blocks] of deltaBlocksOf(
      output,
      lease.id.partition,
      mark,
      application.partitions,
    ).entries()) {
      for (const value of blocks) transaction.send({ topic: application.names.deltas, partition, key: null, value })
    }
    const windows = topologies.map((topology) => {
      const earlier = lease.progress.windows.find((entry) => entry.topology === topology.name)?.firstDays ?? []
      const all = [...new Set([...earlier, ...(output.touched.get(topology.name) ?? [])])].sort((a, b) => a - b)
      const firstLive = firstLiveWindow(topology, output.sealedThrough)
      return { topology: topology.name, firstDays: all.filter((window) => window >= firstLive) }
    })
    return { ...advance, mark, windows }
  })
}

/** Only the last commit has `moved` and `advance`. It lets go of each portion once that is committed. */
async function commitPortions(
  lease: Lease,
  task: FoldTask,
  portions: Portion[],
  moved: Partial<Mark> & Pick<Mark, 'offset'>,
  advance: Advance,
): Promise<void> {
  // An earlier owner may have gathered more.
  const unread = lease.progress.folded.filter(({ offset }) => offset >= moved.offset)
  for (let portion = portions.shift(); portion; portion = portions.shift()) {
    const input = { kind: 'blocks', blocks: portion.blocks, ...sealFor(lease, task) } as const
    if (portion.folded)
      await commitFold(lease, task, input, { behind: true }, { folded: [...portion.folded, ...unread] })
    else await commitFold(lease, task, input, moved, { ...advance, folded: unread })
  }
}

/** Deletes its share of the clients whose marks a reset has kept, as far as it has not yet. */
async function inheritMarks(lease: Lease, task: FoldTask, seal: Seal): Promise<void> {
  const { application, topics } = lease.instance
  const at = marksPartition(application.names)
  const reach = reachIn(lease.progress, at.topic)
  if (reach.offset >= topics.marksEnd) return
  const isOwn = (clientId: string): boolean => partitionOfText(clientId, application.partitions) === lease.id.partition
  for await (const { records, next } of readToEnd(lease.cluster, [{ ...at, offset: reach.offset }])) {
    const clientIds = [...new Set(records.map(({ key }) => String(key)))].filter(isOwn)
    const advance = { topics: withReach(lease.progress.topics, { ...reach, offset: next }) }
    await commitFold(lease, task, { kind: 'deletions', clientIds, ...seal }, {}, advance)
  }
}

/** From a partition of `<app>.by-client` to clients' states, the client tables and `<app>.deltas`. */
export async function runFold(lease: Lease): Promise<never> {
  const { application, clock } = lease.instance
  const store = await restoreStore(lease)
  const inForce = await topologiesOf(lease.cluster, application.names)
  const task = lease.run(await FoldTask.open(lease.instance, lease.checkpoint, store, { inForce }))
  const sealed = (): Seal => sealFor(lease, task)
  const sweep = (): Promise<unknown> => commitFold(lease, task, { kind: 'sweep', ...sealed() })
  while (task.state === 'adopting') await sweep()
  await noteAdopted(lease)

  const input = await Input.open(lease, application.names.byClient)
  const intake = new FoldIntake(lease)
  for (;;) {
    await refillTables(lease, store)
    await inheritMarks(lease, task, sealed())
    await input.gather(intake)
    const turnMs = input.hasMoved ? SWEEP_TURN_MS.busy : SWEEP_TURN_MS.idle
    const [before, inputs] = [lease.progress, intake.marks]
    const snapshot = await intake.snapshot()
    const last = { ...before.mark, quietAt: before.quietAt }
    const { watermark, isGuess, quietAt } = advanceClock(last, snapshot, clock.latestWatermark)
    const heldBy = holderOf(snapshot, watermark)
    const hasNews =
      isGuess !== before.mark.isGuess || heldBy !== before.heldBy || sealed().reopening.count > before.reopening.count
    const step = quietAt !== null && before.quietAt !== null ? QUIET_STEP : 0
    const fellIdle = quietAt !== null && before.quietAt === null && watermark !== NEVER
    if (input.hasMoved || watermark > before.mark.watermark + step || fellIdle || hasNews) {
      const mark = { offset: input.offset, watermark, isGuess, ...promiseOf(inputs), behind: input.isBehind }
      await commitPortions(lease, task, intake.drain(), mark, { inputs, quietAt, heldBy })
    }
    const until = performance.now() + turnMs
    while (task.isSweepDue(sealed().sealedThrough) && performance.now() < until) await sweep()
  }
}
