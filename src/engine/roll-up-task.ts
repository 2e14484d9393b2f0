import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import type { GroupTable } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type Codec, codecFor } from '../state/avro.js'
import { extended, under } from '../state/keys.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { accumulate, allZero, fromStored, type StoredSums, type Sum, sameSums, toStored } from '../util/exact-sum.js'
import type { Deltas } from './deltas.js'
import { firstLiveWindow, NEVER } from './expiry.js'
import { frontierKey, groupId, groupIdOfKey, groupKey, splitGroupId, timelinesKey, windowRange } from './layout.js'
import type { GroupRecord } from './records.js'
import { addSteps, decodeTimeline, encodeTimeline, levelsOf, type Timeline } from './timeline.js'

/** Where a roll-up task puts what the transport must commit together. */
export interface RollUpOutput {
  readonly changes: ChangeWriter
  publish(record: GroupRecord): void
}

export interface RollUpStep {
  readonly deltas: Deltas
  /** For each topology, the last window that any fold task has touched. Carried tables are spelled out up to it. */
  readonly frontiers: ReadonlyMap<string, Window>
  /** Deltas for windows that are sealed by this time change nothing. */
  readonly sealedThrough: number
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

function setGroup(output: RollUpOutput, key: string, record: GroupRecord): void {
  if (record.sums) output.changes.put(key, groupCodec.encode({ sums: toStored(record.sums) }))
  else output.changes.remove(key)
  output.publish(record)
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

function addToGroups(store: StoreReader, table: GroupTable, deltas: TableDelta[], output: RollUpOutput): Promise<void> {
  return visitStored(
    store,
    deltas,
    ({ id }) => groupKey(id),
    ({ window, columns, sums: change }, key, bytes) => {
      const sums = bytes ? accumulate(decodeGroup(bytes), change) : change
      setGroup(output, key, { table, window, columns, sums: allZero(sums) ? null : sums })
    },
  )
}

async function addToTimelines(
  store: StoreReader,
  table: GroupTable,
  deltas: TableDelta[],
  { days, firstLive, frontier }: { days: number; firstLive: Window; frontier: Window },
  output: RollUpOutput,
): Promise<void> {
  const [storedFrontier] = await store.getMany([frontierKey(table.name)])
  const lastBefore = storedFrontier ? frontierCodec.decode(storedFrontier).window : NEVER
  const last = Math.max(lastBefore, frontier)
  const setLevel = (columns: string, window: Window, sums: Sum[] | null): void =>
    setGroup(output, groupKey(groupId(table.name, window, columns)), { table, window, columns, sums })

  const changed = new Map<string, Timeline>()
  for (const { columns, window, sums } of deltas)
    changed.set(columns, (changed.get(columns) ?? new Map()).set(window, sums))
  const prefix = timelinesKey(table.name)
  await visitStored(
    store,
    [...changed],
    ([columns]) => extended(prefix, columns),
    ([columns, steps], key, bytes) => {
      const timeline = decodeTimeline(bytes)
      const before = levelsOf(timeline, days, firstLive, lastBefore)
      addSteps(timeline, steps)
      if (timeline.size > 0) output.changes.put(key, encodeTimeline(timeline))
      else output.changes.remove(key)
      const after = levelsOf(timeline, days, firstLive, last)
      for (const window of before.keys()) if (!after.has(window)) setLevel(columns, window, null)
      for (const [window, sums] of after) if (!sameSums(sums, before.get(window) ?? [])) setLevel(columns, window, sums)
    },
  )

  if (last === lastBefore) return
  output.changes.put(frontierKey(table.name), frontierCodec.encode({ window: last }))
  for await (const entries of store.scan(under(prefix))) {
    for (const [key, bytes] of entries) {
      const columns = key.slice(prefix.length + 1)
      if (changed.has(columns)) continue
      const opened = levelsOf(decodeTimeline(bytes), days, Math.max(firstLive, lastBefore + days), last)
      for (const [window, sums] of opened) setLevel(columns, window, sums)
    }
  }
}

/** Adds deltas to their groups. Like a fold, it only reads the store and keeps nothing between calls. */
export async function rollUp(
  store: StoreReader,
  topologies: readonly Topology[],
  { deltas, frontiers, sealedThrough }: RollUpStep,
  output: RollUpOutput,
): Promise<void> {
  const byTable = new Map<string, TableDelta[]>(topologies.flatMap(groupTablesOf).map(({ name }) => [name, []]))
  for (const [id, sums] of deltas) {
    const { table, window, columns } = splitGroupId(id)
    byTable.get(table)?.push({ id, window, columns, sums })
  }
  for (const topology of topologies) {
    const firstLive = firstLiveWindow(topology, sealedThrough)
    const reach = { days: topology.period.days, firstLive, frontier: frontiers.get(topology.name) ?? NEVER }
    for (const table of groupTablesOf(topology)) {
      const own = byTable.get(table.name) ?? []
      if (table.carried) await addToTimelines(store, table, own, reach, output)
      else
        await addToGroups(
          store,
          table,
          own.filter(({ window }) => window >= firstLive),
          output,
        )
    }
  }
}

/** Tombstones some groups of sealed windows, and says whether none is left. Commit it apart from `rollUp`. */
export async function expireGroups(
  store: StoreReader,
  topologies: readonly Topology[],
  sealedThrough: number,
  output: RollUpOutput,
): Promise<boolean> {
  let expired = 0
  for (const topology of topologies) {
    for (const table of groupTablesOf(topology)) {
      const sealed = windowRange(groupKey(table.name), NEVER, firstLiveWindow(topology, sealedThrough))
      for await (const keys of store.scanKeys(sealed)) {
        for (const key of keys) {
          const { window, columns } = splitGroupId(groupIdOfKey(key))
          setGroup(output, key, { table, window, columns, sums: null })
        }
        expired += keys.length
        if (expired >= GROUPS_IN_AN_EXPIRY_STEP) return false
      }
    }
  }
  return true
}
