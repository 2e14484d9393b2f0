import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import type { GroupTable } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type Codec, codecFor } from '../state/avro.js'
import { extended, under } from '../state/keys.js'
import type { Entry, StoreReader } from '../state/store.js'
import { accumulate, allZero, fromStored, type StoredSums, type Sum, sameSums, toStored } from '../util/exact-sum.js'
import { addSteps, decodeTimeline, encodeTimeline, levelsOf, type Timeline } from './carry-over.js'
import type { Deltas } from './contributions.js'
import { firstLiveWindow, NEVER } from './expiry.js'
import { frontierKey, groupId, groupIdOfKey, groupKey, splitGroupId, timelinesKey, windowRange } from './keys.js'
import { leftSealed, liveWindows, type Seal } from './reopening.js'
import type { TableWriter, WindowSets } from './tables.js'
import { addWindow, encodeRow, groupKeyOf, groupValue, isComputed } from './tables.js'

/** Deltas for windows that the seal covers change nothing. */
export interface DeltaBatch extends Seal {
  readonly deltas: Deltas
  /** For each topology, the last window that a ping has fallen in. Carried tables are spelled out up to it. */
  readonly frontiers: ReadonlyMap<string, Window>
}

interface TableDelta {
  readonly id: string
  readonly window: Window
  readonly columns: string
  readonly sums: Sum[]
}

const KEYS_IN_A_READ = 2000
const GROUPS_IN_AN_EXPIRY_STEP = 20_000

const groupCodec: Codec<{ sums: StoredSums }> = codecFor(bundledSchema('group'))
const frontierCodec: Codec<{ window: Window }> = codecFor(bundledSchema('frontier'))

export function decodeGroup(bytes: Buffer): Sum[] {
  return fromStored(groupCodec.decode(bytes).sums)
}

function groupTablesOf(topology: Topology): GroupTable[] {
  return topology.tables.filter((table) => table.kind === 'group')
}

/** Visits each item with its key and what the store has there, reading the next keys while it does. */
async function visitStored<Item>(
  store: StoreReader,
  items: readonly Item[],
  keyOf: (item: Item) => string,
  visit: (item: Item, key: string, bytes: Buffer | undefined) => void,
): Promise<void> {
  let next = 0
  const reader = async (): Promise<void> => {
    while (next < items.length) {
      const some = items.slice(next, next + KEYS_IN_A_READ)
      next += some.length
      const keys = some.map(keyOf)
      for (const [at, bytes] of (await store.getMany(keys)).entries()) visit(some[at], keys[at], bytes)
    }
  }
  await Promise.all([reader(), reader()])
}

/** One commit's changes to the groups of one table. */
class GroupWriter {
  readonly #topology: Topology
  readonly #table: GroupTable
  readonly #changes: TableWriter
  readonly #changed: WindowSets

  constructor(topology: Topology, table: GroupTable, changes: TableWriter, changed: WindowSets) {
    this.#topology = topology
    this.#table = table
    this.#changes = changes
    this.#changed = changed
  }

  /** Null sums remove the group. */
  set(key: string, window: Window, columns: string, sums: readonly Sum[] | null): void {
    const topology = this.#topology
    const table = this.#table
    const changes = this.#changes
    if (sums) changes.put(key, groupCodec.encode({ sums: toStored(sums) }))
    else changes.remove(key)
    addWindow(this.#changed, topology.name, window)
    if (!isComputed(changes, topology, table)) return
    const value = sums && encodeRow(changes, topology, table, () => groupValue(table, sums))
    if (changes.published.has(table)) changes.publish({ table, window, key: groupKeyOf(table, columns), value })
  }

  addToGroups(store: StoreReader, deltas: TableDelta[]): Promise<void> {
    return visitStored(
      store,
      deltas,
      ({ id }) => groupKey(id),
      ({ window, columns, sums: change }, key, bytes) => {
        const sums = bytes ? accumulate(decodeGroup(bytes), change) : change
        this.set(key, window, columns, allZero(sums) ? null : sums)
      },
    )
  }

  /** For a carried table: adds the steps to each group's timeline, and spells its sums out in the live windows. */
  async addToTimelines(store: StoreReader, deltas: TableDelta[], seal: Seal, frontier: Window): Promise<void> {
    const { name } = this.#table
    const { days } = this.#topology.period
    const [storedFrontier] = await store.getMany([frontierKey(name)])
    const lastBefore = storedFrontier ? frontierCodec.decode(storedFrontier).window : NEVER
    const last = Math.max(lastBefore, frontier)
    const firstLive = firstLiveWindow(this.#topology, seal.sealedThrough)
    const isSealed = leftSealed(this.#topology, seal.reopening)
    const setLevel = (columns: string, window: Window, sums: Sum[] | null): void => {
      if (!isSealed(window)) this.set(groupKey(groupId(name, window, columns)), window, columns, sums)
    }

    const changed = new Map<string, Timeline>()
    for (const { columns, window, sums } of deltas)
      changed.set(columns, (changed.get(columns) ?? new Map()).set(window, sums))
    const prefix = timelinesKey(name)
    await visitStored(
      store,
      [...changed],
      ([columns]) => extended(prefix, columns),
      ([columns, steps], key, bytes) => {
        const timeline = decodeTimeline(bytes)
        const before = levelsOf(timeline, days, firstLive, lastBefore)
        addSteps(timeline, steps)
        if (timeline.size > 0) this.#changes.put(key, encodeTimeline(timeline))
        else this.#changes.remove(key)
        const after = levelsOf(timeline, days, firstLive, last)
        for (const window of before.keys()) if (!after.has(window)) setLevel(columns, window, null)
        for (const [window, sums] of after)
          if (!sameSums(sums, before.get(window) ?? [])) setLevel(columns, window, sums)
      },
    )

    if (last === lastBefore) return
    this.#changes.put(frontierKey(name), frontierCodec.encode({ window: last }))
    for await (const entries of store.scan(under(prefix))) {
      for (const [key, bytes] of entries) {
        const columns = key.slice(prefix.length + 1)
        if (changed.has(columns)) continue
        const opened = levelsOf(decodeTimeline(bytes), days, Math.max(firstLive, lastBefore + days), last)
        for (const [window, sums] of opened) setLevel(columns, window, sums)
      }
    }
  }
}

/** Adds deltas to their groups, and gives the windows that changed. Like a fold, it only reads the store. */
export async function addDeltas(
  store: StoreReader,
  topologies: readonly Topology[],
  { deltas, frontiers, ...seal }: DeltaBatch,
  changes: TableWriter,
): Promise<WindowSets> {
  const byTable = new Map<string, TableDelta[]>(topologies.flatMap(groupTablesOf).map(({ name }) => [name, []]))
  for (const [id, sums] of deltas) {
    if (allZero(sums)) continue
    const { table, window, columns } = splitGroupId(id)
    byTable.get(table)?.push({ id, window, columns, sums })
  }
  const changed: WindowSets = new Map()
  for (const topology of topologies) {
    const isLive = liveWindows(topology, seal)
    for (const table of groupTablesOf(topology)) {
      const writer = new GroupWriter(topology, table, changes, changed)
      const own = byTable.get(table.name) ?? []
      if (table.carried) await writer.addToTimelines(store, own, seal, frontiers.get(topology.name) ?? NEVER)
      else
        await writer.addToGroups(
          store,
          own.filter(({ window }) => isLive(window)),
        )
    }
  }
  return changed
}

/** The stored groups whose rows an edit may have changed while their sums stayed: those of the user's topologies. */
export async function* editableGroups(store: StoreReader, topologies: readonly Topology[]): AsyncIterable<Entry[]> {
  for (const { name } of topologies.filter(({ builtIn }) => !builtIn).flatMap(groupTablesOf))
    yield* store.scan(under(groupKey(name)))
}

/** Computes the rows of stored groups again, and gives their windows. */
export function restateGroups(
  topologies: readonly Topology[],
  groups: readonly Entry[],
  changes: TableWriter,
): WindowSets {
  const changed: WindowSets = new Map()
  const writers = new Map(
    topologies.flatMap((topology) =>
      groupTablesOf(topology).map((table) => [table.name, new GroupWriter(topology, table, changes, changed)] as const),
    ),
  )
  for (const [key, bytes] of groups) {
    const { table, window, columns } = splitGroupId(groupIdOfKey(key))
    writers.get(table)?.set(key, window, columns, decodeGroup(bytes))
  }
  return changed
}

/** Tombstones some groups of sealed windows, and says whether none is left. */
export async function expireGroups(
  store: StoreReader,
  topologies: readonly Topology[],
  sealedThrough: number,
  changes: TableWriter,
): Promise<boolean> {
  let expired = 0
  for (const topology of topologies) {
    for (const table of groupTablesOf(topology)) {
      const writer = new GroupWriter(topology, table, changes, new Map())
      const sealed = windowRange(groupKey(table.name), NEVER, firstLiveWindow(topology, sealedThrough))
      for await (const keys of store.scanKeys(sealed)) {
        for (const key of keys) {
          const { window, columns } = splitGroupId(groupIdOfKey(key))
          writer.set(key, window, columns, null)
        }
        expired += keys.length
        if (expired >= GROUPS_IN_AN_EXPIRY_STEP) return false
      }
    }
  }
  return true
}
