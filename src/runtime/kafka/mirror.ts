// An instance's copy of all tables, from which it answers queries and the sink writes files. It has the keys that a
// table view reads in an embedded state (engine/keys.ts): groups come from the aggregate tasks' changelog, so that their
// values are computed as they are there, and clients' rows from their topics, each after its header.

import { randomBytes } from 'node:crypto'
import type { Window } from '../../api/period.js'
import { type ClientKey, isWindowed, type Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { NEVER } from '../../engine/expiry.js'
import { firstKeptWindow } from '../../engine/history.js'
import {
  groupIdOfKey,
  groupKey,
  rowKey,
  rowsKey,
  splitGroupId,
  versionKey,
  windowOfPart,
  windowPart,
  windowRange,
} from '../../engine/keys.js'
import { NOTHING_SEALED } from '../../engine/reopening.js'
import { numbered } from '../../kafka-client/admin.js'
import type { KafkaRecord } from '../../kafka-client/batch-reader.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { Fetched } from '../../kafka-client/fetch.js'
import { endsOf } from '../../kafka-client/offsets.js'
import { nameOf, type Position } from '../../kafka-client/partitions.js'
import { Reader } from '../../kafka-client/reader.js'
import { extended, partsOf, under } from '../../state/keys.js'
import type { ChangeWriter, Store } from '../../state/store.js'
import { TableView } from '../../tasks/table-view.js'
import { type Notifier, pause } from '../../util/concurrency.js'
import type { Application, KafkaServiceOptions } from './application.js'
import { type ProgressView, SINK } from './progress.js'
import { firstOutside, mirrorFolder, Replica } from './replica.js'
import { parseKey, topicColumnsOf } from './table-keys.js'
import { windowNamed } from './table-topics.js'
import type { TopicNames } from './topics.js'
import { type Copy, copyIn } from './upkeep/last-copy.js'
import type { TopicWatch } from './upkeep/topic-watch.js'

interface Followed {
  readonly application: Application
  readonly board: ProgressView
  readonly topics: TopicWatch
}

const PACE_MS = 50
const NOTE_CURRENT_EVERY_MS = 10_000
const GROUPS = groupKey('')

/** Holds the generation of the topic that a table's rows came from. */
const generationKey = (table: string): string => extended('generation', table)

/** Under it, for each window as JSON: by partition, the offset of the last record that changed the table's rows. */
const changesKey = (table: string): string => extended('changed', table)

/** The same, of the records of one fetch, by table and window. */
type LastOffsets = Map<string, Map<Window, Record<number, number>>>
/** Is told of each record that changes a window of a table. */
type OnChange = (table: string, window: Window, offset: number) => void

/** The copy's tables, with the windows that the tasks' progress tells of. */
class MirrorView extends TableView {
  /** Undefined until Kafka has been reached. */
  progress: ProgressView | undefined

  constructor(store: Store, topologies: readonly Topology[]) {
    super(store, topologies, 'mirror', () => this.progress?.of(SINK) ?? NOTHING_SEALED)
  }

  protected override async versions(topology: Topology): Promise<Map<Window, string>> {
    const versions = await super.versions(topology)
    // A window can have had pings and yet no row, or have lost its last so long ago that no tombstone is left.
    for (const { windows } of this.progress?.ofStage('fold') ?? []) {
      const touched = windows.find((entry) => entry.topology === topology.name)?.firstDays ?? []
      for (const window of touched) if (!versions.has(window)) versions.set(window, 'no rows')
    }
    return versions
  }
}

export class Mirror {
  readonly tables: MirrorView
  /** Offsets left to read since it last began to follow; undefined once it has caught up. */
  restore: { done: number; total: number } | undefined
  readonly #replica: Replica
  readonly #options: KafkaServiceOptions
  readonly #notifier: Notifier
  /** Each table by its name, with its topology. */
  readonly #tables: ReadonlyMap<string, readonly [Table, Topology]>
  #following = false
  /** A new object each time that it begins to follow. */
  #spell = { generations: '' }

  private constructor(replica: Replica, options: KafkaServiceOptions, notifier: Notifier) {
    const { topologies } = options
    this.#replica = replica
    this.#options = options
    this.#notifier = notifier
    this.#tables = new Map(
      topologies.flatMap((topology) => topology.tables.map((table) => [table.name, [table, topology]] as const)),
    )
    this.tables = new MirrorView(replica.store, topologies)
  }

  /** Its store's lock also keeps a second instance out of the state folder. */
  static async open(options: KafkaServiceOptions, notifier: Notifier): Promise<Mirror> {
    return new Mirror(await Replica.open(mirrorFolder(options.folder), { memoryPart: 1 / 2 }), options, notifier)
  }

  get store(): Store {
    return this.#replica.store
  }

  /** Empty unless it holds any state. */
  asCopy(): Promise<Copy[]> {
    return copyIn(mirrorFolder(this.#options.folder), this.#replica)
  }

  /** Those of the topics that its rows came from, as `TopicWatch.mirroredGenerations` gives them. */
  get generations(): string {
    return this.#spell.generations
  }

  /** Whether what it holds is known to be this application's. */
  get isVouchedFor(): boolean {
    return this.#following || this.#replica.isNew
  }

  get isCurrent(): boolean {
    return this.#following && !this.restore
  }

  /** Ends only by failing. */
  async follow(cluster: Cluster, instance: Followed, signal: AbortSignal): Promise<never> {
    const { application, board } = instance
    const { names, partitions } = application
    const tables = [...this.#tables.values()].map(([table]) => table)
    const mirrored = tables.flatMap(({ kind, name }) => (kind === 'client' ? name : []))
    const topics = mirrored.map((name) => names.table(name))
    const all = [names.rollUpChangelog, ...topics].flatMap((topic) => numbered(topic, partitions))
    this.tables.progress = board
    // Format 1 kept groups as their topics have them, with the topics' schemas.
    const outdated = ['schema', ...tables.flatMap(({ kind, name }) => (kind === 'group' ? rowsKey(name) : []))]
    for (const key of outdated) await this.#replica.removeAll(under(key))
    for (;;) {
      this.#following = false
      const generations = await this.#dropRemade(cluster, instance, mirrored)
      const { ends, emptiedBecause } = await this.#replica.resume(cluster, application, all)
      await this.store.write(
        mirrored.map((name, at) => [generationKey(name), generations[at] ? Buffer.from(generations[at]) : null]),
        { sync: false },
      )
      this.#spell = { generations: generations.join() }
      if (emptiedBecause) this.#options.events.log('info', `the tables are read again, because ${emptiedBecause}`)
      this.#following = true
      await this.#read(cluster, instance, ends, signal)
    }
  }

  /** Resolves once it holds all that was committed before the call. */
  async catchUp(cluster: Cluster, signal: AbortSignal): Promise<void> {
    for (;;) {
      await this.#notifier.until(() => this.#following, signal)
      const spell = this.#spell
      const ends = await endsOf(cluster, this.#replica.positions)
      // The ends may be those of a topic that is gone.
      await this.#notifier.until(() => this.#following && (spell !== this.#spell || this.#left(ends) === 0), signal)
      if (spell === this.#spell) return
    }
  }

  /** For each window, a text that changes when the table's rows do. Unlike a version, it is the same on every instance. */
  async lastChanges({ name }: Table): Promise<Map<Window, string>> {
    const last = new Map<Window, string>()
    for await (const entries of this.store.scan(under(changesKey(name))))
      for (const [key, offsets] of entries) last.set(windowOfPart(partsOf(key)[2]), String(offsets))
    return last
  }

  close(): Promise<void> {
    this.#following = false
    return this.#replica.close()
  }

  /** Drops the rows of each table whose topic is no longer the one that they came from. Gives the topics' generations. */
  async #dropRemade(cluster: Cluster, { application, topics }: Followed, tables: readonly string[]): Promise<string[]> {
    await topics.check(cluster)
    const generations: string[] = []
    for (const table of tables) {
      const topic = application.names.table(table)
      const held = String((await this.store.get(generationKey(table))) ?? '')
      const isOwn = this.#replica.application === application.id
      const positions = this.#replica.positions.filter((position) => isOwn && position.topic === topic)
      if (await firstOutside(cluster, positions)) await topics.mends(cluster, { topic, generation: held })
      const generation = topics.generationOf(topic)
      if (generation !== held) {
        await this.#replica.removeAll(under(changesKey(table)))
        await this.#replica.unfollow(topic, under(rowsKey(table)))
      }
      generations.push(generation)
    }
    return generations
  }

  /** Returns if a topic has a new generation, or if it falls so far behind that it must start over. */
  async #read(cluster: Cluster, instance: Followed, firstEnds: Position[], signal: AbortSignal): Promise<void> {
    const { names, tombstoneMs } = instance.application
    const mayLagMs = Math.max(tombstoneMs, 6 * NOTE_CURRENT_EVERY_MS)
    const reader = new Reader(cluster, this.#replica.positions, { maxBytes: 1 << 20 })
    const total = this.#left(firstEnds)
    let goal = { ends: firstEnds, at: Date.now() }
    let notedAt = 0
    do {
      const left = this.#left(firstEnds)
      this.restore = left > 0 ? { done: total - left, total } : undefined
      this.#notifier.announce()
      const fetched = await reader.poll()
      if (instance.topics.mirroredGenerations !== this.generations) return
      await this.#apply(fetched, names)
      this.#notifier.announce()
      if (this.#left(goal.ends) === 0 && Date.now() - notedAt > NOTE_CURRENT_EVERY_MS) {
        const { at: currentAt } = goal
        await this.#replica.apply((changes) => this.#forgetExpired(changes).then(() => ({ currentAt })))
        notedAt = Date.now()
        goal = { at: Date.now(), ends: await endsOf(cluster, firstEnds) }
      }
      if (fetched.every(({ next, stable }) => next >= stable)) await pause(PACE_MS, signal)
    } while (this.restore || Date.now() - this.#replica.currentAt <= mayLagMs)
  }

  async #forgetExpired(changes: ChangeWriter): Promise<void> {
    const sealing = this.tables.sealing()
    await this.tables.forgetExpired(sealing, changes)
    for (const [table, topology] of this.#tables.values()) {
      const expired = windowRange(changesKey(table.name), NEVER, firstKeptWindow(topology, sealing, [table]))
      for await (const keys of this.store.scanKeys(expired)) for (const key of keys) changes.remove(key)
    }
  }

  #left(ends: readonly Position[]): number {
    const reached = new Map(this.#replica.positions.map((position) => [nameOf(position), position.offset]))
    return ends.reduce((sum, end) => sum + Math.max(end.offset - (reached.get(nameOf(end)) ?? 0), 0), 0)
  }

  async #apply(fetched: readonly Fetched[], names: TopicNames): Promise<void> {
    const reached = fetched.map(({ topic, partition, next }) => ({ topic, partition, offset: next }))
    if (this.#left(reached) === 0) return
    await this.#replica.apply(async (changes) => {
      const changed: LastOffsets = new Map()
      for (const { topic, partition, records } of fetched) {
        const onChange: OnChange = (table, window, offset) => {
          const windows = changed.get(table) ?? new Map()
          const offsets = windows.get(window) ?? {}
          offsets[partition] = offset
          changed.set(table, windows.set(window, offsets))
        }
        if (topic === names.rollUpChangelog) this.#copyGroups(records, changes, onChange)
        else this.#copyRows(topic.slice(names.appId.length + 1), records, changes, onChange)
      }
      await this.#markChanged(changed, changes)
      return { positions: reached }
    })
  }

  async #markChanged(changed: LastOffsets, changes: ChangeWriter): Promise<void> {
    // Unlike a count, this version cannot come again in a mirror that was rebuilt with other rows.
    const version = randomBytes(16)
    for (const [table, windows] of changed) {
      const [, topology] = this.#tables.get(table) ?? []
      if (!topology) continue
      const keys = [...windows.keys()].map((window) => extended(changesKey(table), windowPart(window)))
      const stored = await this.store.getMany(keys)
      for (const [at, [window, offsets]] of [...windows].entries()) {
        changes.put(versionKey(topology.name, window), version)
        changes.put(keys[at], Buffer.from(JSON.stringify({ ...JSON.parse(String(stored[at] ?? '{}')), ...offsets })))
      }
    }
  }

  #copyGroups(records: readonly KafkaRecord[], changes: ChangeWriter, onChange: OnChange): void {
    for (const record of records) {
      const key = String(record.key)
      if (!key.startsWith(GROUPS)) continue
      const { table, window } = splitGroupId(groupIdOfKey(key))
      onChange(table, window, record.offset)
      if (record.value) changes.put(key, record.value)
      else changes.remove(key)
    }
  }

  /** It passes over what only another program can have written. */
  #copyRows(name: string, records: readonly KafkaRecord[], changes: ChangeWriter, onChange: OnChange): void {
    const [table, topology] = this.#tables.get(name) as [Table, Topology]
    const unit = isWindowed(table) ? topology.period.unit : undefined
    const columns = topicColumnsOf(topology, table)
    const windows = new Map<string, Window | null>()
    for (const { key, value, offset } of records) {
      const named = parseKey(key, columns)
      if (!named) continue
      if (unit && !windows.has(named[unit])) windows.set(named[unit], windowNamed(named[unit]))
      const window = unit ? windows.get(named[unit]) : 0
      if (typeof window !== 'number') continue
      if (unit) onChange(name, window, offset)
      if (value) changes.put(rowKey(name, window, named as ClientKey), value)
      else changes.remove(rowKey(name, window, named as ClientKey))
    }
  }
}
