import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import type { GroupTable } from '../api/table.js'
import { dayOfMicros } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { type Codec, codecFor } from '../state/avro.js'
import { extended, under } from '../state/keys.js'
import type { Entry, StoreReader } from '../state/store.js'
import { accumulate, allZero, type Sum, sameSums } from '../util/exact-sum.js'
import { addSteps, decodeTimeline, encodeTimeline, levelsOf, type Timeline } from './carry-over.js'
import { addDelta, type Deltas, type TableDelta } from './contributions.js'
import { firstLiveWindow, NEVER, outlivesSeal } from './expiry.js'
import {
  frontierKey,
  groupId,
  groupIdOfKey,
  groupKey,
  STEPS,
  splitGroupId,
  talliesKey,
  timelinesKey,
  windowRange,
} from './keys.js'
import { leftSealed, liveWindows, type Seal } from './reopening.js'
import { type SpelledOut, spellOut } from './spans.js'
import { decodeGroup, encodeGroup, type StoredGroup, visitStored } from './stored-group.js'
import { addWindow, publishGroup, type TableWriter, type WindowSets } from './tables.js'
import { TallyChanges } from './tallies.js'

/** Deltas for windows that the seal covers change nothing. */
export interface DeltaBatch extends Seal {
  readonly deltas: Deltas
  /** For each topology, the last window that a ping has fallen in. Carried tables and spans are spelled out up to it. */
  readonly frontiers: ReadonlyMap<string, Window>
  /** A service's. Spans are spelled out up to it too, so that their rows go on while its stream is quiet. */
  readonly watermark?: number
}

export interface Expiry extends Seal {
  /** The windows that closed by this time are past their history. It is no later than the seal. */
  readonly expiredThrough: number
}

const GROUPS_IN_AN_EXPIRY_STEP = 20_000

export const frontierCodec: Codec<{ window: Window }> = codecFor(bundledSchema('frontier'))

function groupTablesOf(topology: Topology): GroupTable[] {
  return topology.tables.filter((table) => table.kind === 'group')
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

  /** Null removes the group. */
  set(key: string, window: Window, columns: string, group: StoredGroup | null): void {
    if (group) this.#changes.put(key, encodeGroup(group))
    else this.#changes.remove(key)
    addWindow(this.#changed, this.#topology.name, window)
    publishGroup(this.#changes, this.#topology, this.#table, window, columns, group)
  }

  addToGroups(store: StoreReader, deltas: TableDelta[]): Promise<void> {
    return visitStored(
      store,
      deltas,
      ({ id }) => groupKey(id),
      ({ window, columns, sums: change }, key, bytes) => {
        const sums = bytes ? accumulate(decodeGroup(bytes).sums, change) : change
        this.set(key, window, columns, allZero(sums) ? null : { sums })
      },
    )
  }

  /** For a table with spans or tallies: a group's sums, steps and values all go into its one row. */
  async addParts(store: StoreReader, deltas: TableDelta[], seal: Seal, frontier: Window): Promise<void> {
    const table = this.#table
    const isLive = liveWindows(this.#topology, seal)
    const steps = deltas.filter(({ part }) => part === STEPS)
    const values = deltas.filter(({ part, window }) => part && isLive(window))
    const rows: Deltas = table.spans
      ? await spellOut(store, await this.#moveFrontier(store, seal, frontier), steps, this.#changes)
      : new Map()
    const tallyChanges = await TallyChanges.of(store, table, values, this.#changes)
    for (const { id, part, sums } of deltas) if (part === undefined) addDelta(rows, id, sums)
    const zeros = table.sums.map(() => 0)
    for (const id of tallyChanges.groups) addDelta(rows, id, zeros)

    await visitStored(
      store,
      [...rows],
      ([id]) => groupKey(id),
      async ([id, sums], key, bytes) => {
        const { window, columns } = splitGroupId(id)
        if (!isLive(window)) return
        const before = bytes && decodeGroup(bytes)
        if (before) accumulate(sums, before.sums)
        const tallies = await tallyChanges.after(id, before?.tallies)
        const isEmpty = allZero(sums) && !tallies
        if (before || !isEmpty) this.set(key, window, columns, isEmpty ? null : { sums, tallies })
      },
    )
  }

  /** For a carried table: adds the steps to each group's timeline, and spells its sums out in the live windows. */
  async addToTimelines(store: StoreReader, deltas: TableDelta[], seal: Seal, frontier: Window): Promise<void> {
    const { table: name, days, firstLive, lastBefore, last } = await this.#moveFrontier(store, seal, frontier)
    const isSealed = leftSealed(this.#topology, seal.reopening)
    const setLevel = (columns: string, window: Window, sums: Sum[] | null): void => {
      if (!isSealed(window)) this.set(groupKey(groupId(name, window, columns)), window, columns, sums && { sums })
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
    for await (const entries of store.scan(under(prefix))) {
      for (const [key, bytes] of entries) {
        const columns = key.slice(prefix.length + 1)
        if (changed.has(columns)) continue
        const opened = levelsOf(decodeTimeline(bytes), days, Math.max(firstLive, lastBefore + days), last)
        for (const [window, sums] of opened) setLevel(columns, window, sums)
      }
    }
  }

  async #moveFrontier(store: StoreReader, { sealedThrough }: Seal, frontier: Window): Promise<SpelledOut> {
    const { name } = this.#table
    const [stored] = await store.getMany([frontierKey(name)])
    const lastBefore = stored ? frontierCodec.decode(stored).window : NEVER
    const last = Math.max(lastBefore, frontier)
    if (last > lastBefore) this.#changes.put(frontierKey(name), frontierCodec.encode({ window: last }))
    const firstLive = firstLiveWindow(this.#topology, sealedThrough)
    return { table: name, days: this.#topology.period.days, firstLive, lastBefore, last }
  }
}

/** Adds deltas to their groups, and gives the windows that changed. Like a fold, it only reads the store. */
export async function addDeltas(
  store: StoreReader,
  topologies: readonly Topology[],
  { deltas, frontiers, watermark = NEVER, ...seal }: DeltaBatch,
  changes: TableWriter,
): Promise<WindowSets> {
  const byTable = new Map<string, TableDelta[]>(topologies.flatMap(groupTablesOf).map(({ name }) => [name, []]))
  for (const [id, sums] of deltas) {
    if (allZero(sums)) continue
    const { table, part, window, columns } = splitGroupId(id)
    byTable.get(table)?.push({ id, part, window, columns, sums })
  }
  const changed: WindowSets = new Map()
  for (const topology of topologies) {
    const isLive = liveWindows(topology, seal)
    const frontier = frontiers.get(topology.name) ?? NEVER
    const present = watermark === NEVER ? NEVER : topology.period.windowOf(dayOfMicros(watermark))
    for (const table of groupTablesOf(topology)) {
      const writer = new GroupWriter(topology, table, changes, changed)
      const own = byTable.get(table.name) ?? []
      if (table.carried) await writer.addToTimelines(store, own, seal, frontier)
      else if (table.spans || table.tallies) await writer.addParts(store, own, seal, Math.max(frontier, present))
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

/** Tombstones some of the groups that have expired, and says whether none is left. */
export async function expireGroups(
  store: StoreReader,
  topologies: readonly Topology[],
  { sealedThrough, expiredThrough }: Expiry,
  changes: TableWriter,
): Promise<boolean> {
  let expired = 0
  for (const topology of topologies) {
    for (const table of groupTablesOf(topology)) {
      const writer = new GroupWriter(topology, table, changes, new Map())
      const through = outlivesSeal(table) ? expiredThrough : sealedThrough
      const past = windowRange(groupKey(table.name), NEVER, firstLiveWindow(topology, through))
      for await (const keys of store.scanKeys(past)) {
        for (const key of keys) {
          const { window, columns } = splitGroupId(groupIdOfKey(key))
          writer.set(key, window, columns, null)
        }
        expired += keys.length
        if (expired >= GROUPS_IN_AN_EXPIRY_STEP) return false
      }
      const counts = windowRange(talliesKey(table.name), NEVER, firstLiveWindow(topology, sealedThrough))
      for await (const keys of table.tallies ? store.scanKeys(counts) : []) {
        for (const key of keys) changes.remove(key)
        expired += keys.length
        if (expired >= GROUPS_IN_AN_EXPIRY_STEP) return false
      }
    }
  }
  return true
}
