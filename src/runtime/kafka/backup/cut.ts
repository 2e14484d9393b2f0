// A task reads only what the task before it has committed, and each commit has a record in `<app>.progress`. So any end
// of that topic is a cut through all tasks in which nothing has been read that has not been written. To copy one while
// the tasks go on:
//
//   1. read the changelogs to their ends, which takes the time
//   2. take the cut
//   3. read at once what lies between the tasks, since they delete what they have read
//   4. read on in each changelog, up to the commit that the cut has
//
// If a task has deleted something first, the steps are taken again from where the changelogs stand.

import { EMPTY_PARCEL, type Parcel } from '../../../engine/parcels.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { type Fetched, OffsetOutOfRange } from '../../../kafka-client/fetch.js'
import { endsOf, startsOf } from '../../../kafka-client/offsets.js'
import { nameOf, type Position, type TopicPartition } from '../../../kafka-client/partitions.js'
import { readLatest, readToEnd } from '../../../kafka-client/reader.js'
import type { Change } from '../../../state/store.js'
import { allEnded } from '../../../util/concurrency.js'
import { PingmillError } from '../../../util/errors.js'
import type { ControlRecords } from '../../common/control.js'
import type { OnProgress } from '../../common/snapshot.js'
import { deltaBlockCodec, layoutKey, pingBlockCodec } from '../blocks.js'
import { type DroppedSince, dropsIn, isOfDropped, withoutDropped } from '../dropped.js'
import { COMMITS_KEY } from '../lease.js'
import { type FoldedPart, restOf } from '../portions.js'
import { changelogOf, hangingAfterMsIn, type Mark, ProgressView, type TaskId, taskName } from '../progress.js'
import { stateLost, type TopicNames } from '../topics.js'
import type { MergedStores } from './merged-stores.js'

const ATTEMPTS = 20

/** A record of `<app>.by-client` or `<app>.deltas`. */
interface Handed {
  readonly source: number
  readonly mark: Mark | null
  /** Undefined if the record only ends a commit. */
  readonly parcel: Parcel | undefined
}

/** Why one attempt has no whole cut. */
class Missed extends Error {}

export class Cut {
  readonly progress: ProgressView
  /** How many decode tasks the application has. */
  inputs = 0
  readonly #cluster: Cluster
  readonly #names: TopicNames
  readonly #control: ControlRecords
  readonly #merged: MergedStores
  /** The next offset to read in the changelogs and the progress topic, by the partition's name. */
  readonly #positions = new Map<string, Position>()
  #catalog: ReadonlyMap<string, Buffer> = new Map()

  constructor(cluster: Cluster, names: TopicNames, control: ControlRecords, merged: MergedStores) {
    this.progress = new ProgressView(merged.partitions)
    this.#cluster = cluster
    this.#names = names
    this.#control = control
    this.#merged = merged
  }

  /** Once this resolves, the merged stores and their parcels go with `progress`. */
  async take(onProgress: OnProgress): Promise<void> {
    const { tasks } = this.#merged
    const followed = [this.#progressAt, ...tasks.map((task) => changelogOf(this.#names, task))]
    for (const start of await startsOf(this.#cluster, followed)) this.#positions.set(nameOf(start), start)
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#readChangelogs(onProgress)
        // The second reading is short, so that the cut is fresh.
        for (const _time of [1, 2]) await this.#readProgress()
        this.#merged.forgetAddedParcels()
        await allEnded(tasks.map((task) => this.#readInFlight(task)))
        await allEnded(tasks.map((task) => this.#readUpToCut(task)))
        return
      } catch (error) {
        if (!(error instanceof Missed || error instanceof OffsetOutOfRange)) throw error
        if (attempt < ATTEMPTS) continue
        const advice = 'stop its instances and back up again; if that fails too, back up a state folder'
        throw new PingmillError(`${this.#names.appId} gave no consistent snapshot: ${error.message}; ${advice}`)
      }
    }
  }

  get #progressAt(): TopicPartition {
    return { topic: this.#names.progress, partition: 0 }
  }

  #positionIn(at: TopicPartition): Position {
    return this.#positions.get(nameOf(at)) as Position
  }

  /** An open transaction is waited for, since it may be committed, until the brokers should have ended it. */
  async *#read(from: readonly Position[], ends?: readonly Position[]): AsyncGenerator<Fetched> {
    let movedAt = performance.now()
    for await (const fetched of readToEnd(this.#cluster, from, { ends })) {
      if (fetched.bytes.length > 0) movedAt = performance.now()
      else if (performance.now() - movedAt > hangingAfterMsIn(this.#cluster)) {
        const where = `offset ${fetched.next} of ${nameOf(fetched)}`
        throw new PingmillError(
          `a transaction stays open at ${where}; start an instance, which ends it, and back up again`,
        )
      }
      yield fetched
    }
  }

  async #readProgress(): Promise<void> {
    const at = this.#progressAt
    for await (const { records, next } of this.#read([this.#positionIn(at)])) {
      for (const { key, value } of records) {
        if (!value) continue
        const { stage, partition }: TaskId = JSON.parse(String(key))
        if (stage === 'decode') this.inputs = Math.max(this.inputs, partition + 1)
        this.progress.set(String(key), Buffer.from(value))
      }
      this.#positions.set(nameOf(at), { ...at, offset: next })
    }
  }

  async #apply(task: TaskId, records: readonly KafkaRecord[], next: number): Promise<void> {
    const at = changelogOf(this.#names, task)
    await this.#merged.apply(
      task,
      records.map(({ key, value }): Change => [String(key), value]),
    )
    this.#positions.set(nameOf(at), { ...at, offset: next })
  }

  async #readChangelogs(onProgress: OnProgress): Promise<void> {
    const changelogs = this.#merged.tasks.map((task) => changelogOf(this.#names, task))
    const ends = await endsOf(this.#cluster, changelogs)
    const left = (): number => ends.reduce((sum, end) => sum + end.offset - this.#positionIn(end).offset, 0)
    const total = left()
    const positions = changelogs.map((at) => this.#positionIn(at))
    for await (const { topic, partition, records, next } of this.#read(positions, ends)) {
      await this.#apply({ stage: topic === this.#names.foldChangelog ? 'fold' : 'roll-up', partition }, records, next)
      onProgress(total - left(), total, 'changelog records read')
    }
  }

  /** A commit's number is its last record. Format 1 has none, so its changelog must not have moved at all. */
  async #readUpToCut(task: TaskId): Promise<void> {
    const wanted = String(this.progress.of(task).mark.commits)
    const held = this.#merged.ownValue(task, COMMITS_KEY)?.toString()
    if (held === wanted) return
    const at = this.#positionIn(changelogOf(this.#names, task))
    let hasMoved = false
    for await (const { records, next } of this.#read([at])) {
      const last = records.findIndex(({ key, value }) => String(key) === COMMITS_KEY && String(value) === wanted)
      if (last >= 0) return this.#apply(task, records.slice(0, last + 1), records[last].offset + 1)
      await this.#apply(task, records, next)
      hasMoved ||= records.length > 0
    }
    if (held !== undefined || hasMoved) throw new Missed(`${nameOf(at)} does not end a commit ${wanted}`)
  }

  /** Keeps the commits that the stage before has made and the task has not read. */
  async #readInFlight(task: TaskId): Promise<void> {
    const isFold = task.stage === 'fold'
    const { inputs, mark, folded } = this.progress.of(task)
    const sent = (isFold ? this.progress.ofStage('decode', this.inputs) : this.progress.ofStage('fold')).map(
      (source) => source.mark.commits,
    )
    const read = sent.map((_, source) => inputs[source]?.commits ?? 0)
    const isWhole = (): boolean => sent.every((commits, source) => read[source] >= commits)
    if (isWhole()) return
    const at = { topic: isFold ? this.#names.byClient : this.#names.deltas, partition: task.partition }
    const fault = new Missed(`${nameOf(at)} does not hold each commit once that ${taskName(task)} has yet to read`)
    const droppedSince = dropsIn(this.#control, at)
    for await (const { records } of this.#read([{ ...at, offset: mark.offset }])) {
      for (const record of records) {
        const handed = isFold ? await this.#pingsIn(record, droppedSince, folded) : deltasIn(record, droppedSince)
        const { source, mark, parcel } = handed
        if (!(read[source] < sent[source])) continue
        if (parcel) await this.#merged.addParcel(parcel)
        if (mark && mark.commits !== ++read[source]) throw fault
      }
      if (isWhole()) return
    }
    throw fault
  }

  async #pingsIn(
    { value, offset }: KafkaRecord,
    droppedSince: DroppedSince,
    folded: readonly FoldedPart[],
  ): Promise<Handed> {
    const { source, mark, layout: digest, strings, pings: all } = pingBlockCodec.decode(value as Buffer)
    const { pings } = restOf(all, offset, folded)
    if (pings.length === 0) return { source, mark, parcel: undefined }
    const key = layoutKey(digest)
    if (!this.#catalog.has(key)) this.#catalog = await readLatest(this.#cluster, this.#names.catalog)
    const written = this.#catalog.get(key)
    if (!written) throw stateLost(this.#names.catalog, 'has lost records')
    const layout = JSON.stringify(withoutDropped(droppedSince(offset), JSON.parse(String(written))))
    return { source, mark, parcel: { ...EMPTY_PARCEL, layout, lists: [strings], blocks: [{ list: 0, pings }] } }
  }
}

function deltasIn({ value, offset }: KafkaRecord, droppedSince: DroppedSince): Handed {
  const { source, mark, ...block } = deltaBlockCodec.decode(value as Buffer)
  const dropped = droppedSince(offset)
  const deltas = block.deltas.filter(({ group }) => !isOfDropped(dropped, group))
  const frontiers = block.frontiers.filter(({ topology }) => !dropped.some((names) => names.topology === topology))
  const isEmpty = deltas.length + frontiers.length === 0
  return { source, mark, parcel: isEmpty ? undefined : { ...EMPTY_PARCEL, deltas, frontiers } }
}
