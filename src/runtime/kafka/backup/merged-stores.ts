import { days, weeks } from '../../../api/period.js'
import type { Topology } from '../../../api/topology.js'
import { addDeltas, frontierCodec } from '../../../engine/aggregate.js'
import { NEVER } from '../../../engine/expiry.js'
import { frontierKey, groupIdOfKey, groupKey, METADATA_KEY, splitGroupId } from '../../../engine/keys.js'
import { metadataCodec, namesOf, type StateMetadata, shapeIn, type TopologyMetadata } from '../../../engine/metadata.js'
import { Mistakes } from '../../../engine/mistakes.js'
import { ALL_PARCELS, type Parcel, parcelCodec, parcelsIn } from '../../../engine/parcels.js'
import { NEVER_REOPENED } from '../../../engine/reopening.js'
import { addWindow, type TableWriter, type WindowSets } from '../../../engine/tables.js'
import { under } from '../../../state/keys.js'
import { type Change, type Entry, Store, type StoreReader } from '../../../state/store.js'
import type { Snapshot, SnapshotHead } from '../../common/snapshot.js'
import { type Stage, type TaskId, taskName, tasksOf } from '../progress.js'
import { type GroupShape, groupShapesOf, placementFor } from './placement.js'

const FRONTIERS = frontierKey('')
/** Starts the keys of added parcels. It sorts before every key of a task's, and `#entries` starts after it. */
const ADDED = 'added'

/** Whether each task has a value of its own for a key. The others are of one client, group or parcel. */
const isOwn = (key: string): boolean => key.startsWith(FRONTIERS) || !key.includes('\u0000')

/** All that the engine needs of a topology to spell one table out. A built-in one's rows are not computed. */
function standInFor(topology: TopologyMetadata, table: GroupShape): Topology {
  const period = shapeIn(topology).unit === 'day' ? days() : weeks()
  return {
    name: topology.name,
    builtIn: true,
    period,
    tables: [{ ...table, kind: 'group', spans: () => [] }],
  } as unknown as Topology
}

/** The stores of all tasks as one, in a temporary database. So a backup holds no value that was replaced or deleted. */
export class MergedStores {
  readonly store: Store
  readonly partitions: number
  readonly tasks: readonly TaskId[]
  readonly #own: ReadonlyMap<string, Map<string, Buffer | null>>
  /** The numbers of the parcels that `addParcel` has been given, and that count. */
  readonly #added = { from: 0, until: 0 }

  private constructor(store: Store, partitions: number) {
    this.store = store
    this.partitions = partitions
    this.tasks = [...tasksOf('fold', partitions), ...tasksOf('roll-up', partitions)]
    this.#own = new Map(this.tasks.map((task) => [taskName(task), new Map()]))
  }

  static async with<Result>(
    folder: string,
    partitions: number,
    use: (merged: MergedStores) => Promise<Result>,
  ): Promise<Result> {
    const store = await Store.open(folder)
    return use(new MergedStores(store, partitions)).finally(() => store.close())
  }

  apply(task: TaskId, changes: readonly Change[]): Promise<void> {
    const disjoint: Change[] = []
    for (const change of changes) {
      const [key, value] = change
      if (isOwn(key)) this.#own.get(taskName(task))?.set(key, value && Buffer.from(value))
      else disjoint.push(change)
    }
    return this.store.write(disjoint, { sync: false })
  }

  ownValue(task: TaskId, key: string): Buffer | undefined {
    return this.#own.get(taskName(task))?.get(key) ?? undefined
  }

  /** An added parcel comes after those that the tasks hold. */
  addParcel(parcel: Parcel): Promise<void> {
    return this.store.write([[ADDED + this.#added.until++, parcelCodec.encode(parcel)]], { sync: false })
  }

  forgetAddedParcels(): void {
    this.#added.from = this.#added.until
  }

  /** A topology that the fold tasks differ on is recomputed. `inForce` is the application's, if that is known. */
  metadata(inForce?: StateMetadata): StateMetadata {
    const stored = this.#valuesOf('fold', METADATA_KEY).map((bytes) => bytes && metadataCodec.decode(bytes))
    const [fullest] = stored.flatMap((each) => each ?? []).sort((a, b) => b.topologies.length - a.topologies.length)
    const topologies = ((inForce ?? fullest)?.topologies ?? []).map((entry) => {
      const own = stored.map((each) => each?.topologies.find(({ name }) => name === entry.name)?.settings ?? null)
      return { ...entry, settings: new Set(own).size === 1 ? own[0] : null }
    })
    return { ...fullest, topologies }
  }

  /** One store has one frontier for a table, so the groups of a task that lags are spelled out to the others'. */
  async alignFrontiers(metadata: StateMetadata): Promise<void> {
    const tasksFor = placementFor(metadata, this.partitions)
    for (const topology of metadata.topologies) {
      for (const table of groupShapesOf(topology)) {
        const key = frontierKey(table.name)
        const own = this.#valuesOf('roll-up', key).map((bytes) => (bytes ? frontierCodec.decode(bytes).window : NEVER))
        const window = Math.max(...own)
        if (window === NEVER) continue
        const frontiers = new Map([[topology.name, window]])
        const batch = { deltas: new Map(), frontiers, sealedThrough: NEVER, reopening: NEVER_REOPENED }
        for (const task of tasksOf('roll-up', this.partitions).filter(({ partition }) => own[partition] < window)) {
          const store = this.#viewOf(task, (key) => tasksFor(key)[0]?.partition === task.partition)
          await this.#write((changes) => addDeltas(store, [standInFor(topology, table)], batch, changes))
        }
        await this.store.write([[key, frontierCodec.encode({ window })]], { sync: false })
      }
    }
  }

  /** Adds to `windows` those that have a stored group. */
  async snapshot(head: Omit<SnapshotHead, 'origin' | 'commits' | 'windows'>, windows: WindowSets): Promise<Snapshot> {
    for (const { topology, tables } of head.metadata.topologies.map(namesOf)) {
      for (const table of tables) {
        for await (const keys of this.store.scanKeys(under(groupKey(table))))
          for (const key of keys) addWindow(windows, topology, splitGroupId(groupIdOfKey(key)).window)
      }
    }
    const listed = Object.fromEntries([...windows].map(([topology, own]) => [topology, [...own]]))
    return {
      head: { ...head, origin: 'kafka', commits: 1, windows: listed },
      entries: this.#entries(),
      parcels: this.#parcels(),
      uploads: (async function* () {})(),
    }
  }

  #viewOf(task: TaskId, holds: (key: string) => boolean): StoreReader {
    const { store } = this
    return {
      getMany: async (keys) =>
        (await store.getMany(keys)).map((bytes, at) => (isOwn(keys[at]) ? this.ownValue(task, keys[at]) : bytes)),
      async *scan(range): AsyncGenerator<Entry[]> {
        for await (const entries of store.scan(range)) yield entries.filter(([key]) => holds(key))
      },
      async *scanKeys(range): AsyncGenerator<string[]> {
        for await (const keys of store.scanKeys(range)) yield keys.filter(holds)
      },
    }
  }

  #write(work: (changes: TableWriter) => Promise<unknown>): Promise<unknown> {
    const noRows = { published: new Set<never>(), maxRowBytes: 0, mistakes: new Mistakes(), publish: (): void => {} }
    return this.store.atomically(({ put, remove }) => work({ ...noRows, put, remove }), { sync: false })
  }

  async *#entries(): AsyncGenerator<Entry[]> {
    yield* this.store.scan({ from: 'b', until: ALL_PARCELS.from })
    yield* this.store.scan({ from: ALL_PARCELS.until, until: '\u{10ffff}' })
  }

  async *#parcels(): AsyncGenerator<Parcel> {
    yield* parcelsIn(this.store)
    for (let number = this.#added.from; number < this.#added.until; number++)
      yield parcelCodec.decode((await this.store.get(ADDED + number)) as Buffer)
  }

  #valuesOf(stage: Stage, key: string): (Buffer | undefined)[] {
    return tasksOf(stage, this.partitions).map((task) => this.ownValue(task, key))
  }
}
