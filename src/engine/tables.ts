// From states and sums to the rows of tables.

import type { Window } from '../api/period.js'
import type { Rows } from '../api/rows.js'
import type { ClientKey, ClientTable, GroupTable, Row, RowOf, Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type Codec, codecFor } from '../state/avro.js'
import { partsOf } from '../state/keys.js'
import type { ChangeWriter } from '../state/store.js'
import type { WindowState } from './carry-over.js'
import { carriedSpans } from './contributions.js'
import type { Mistakes } from './mistakes.js'
import { type StoredGroup, tallyNamesOf } from './stored-group.js'

/** Where the sink and queries read running values. */
export interface TableSource {
  /**
   * The windows that have had data and have not expired, each with a version that changes whenever its rows may have.
   * A sealed one has rows only in group tables, and may have none.
   */
  windows(topology: Topology): Promise<ReadonlyMap<Window, string>>
  /**
   * The rows of the windows from `first` up to but not including `until`, sorted by window and then by key.
   * A carried client table has no windows, and gives all its rows.
   */
  rows<T extends Table>(table: T, first: Window, until: Window): Rows<RowOf<T>>
}

/** The new value of one key of a table. */
export interface EncodedRow {
  readonly table: Table
  /** For a carried client table, whose key has no window, the client's last. */
  readonly window: Window
  readonly key: Row['key']
  /** Avro, in the table's schema. Null is a tombstone. */
  readonly value: Buffer | null
}

/** Where the engine puts all that must be committed together. */
export interface TableWriter extends ChangeWriter {
  /** The tables whose rows the runtime wants. */
  readonly published: ReadonlySet<Table>
  /** The longest row that the runtime can publish, and the longest state of a client that it can store. */
  readonly maxRowBytes: number
  readonly mistakes: Mistakes
  publish(row: EncodedRow): void
}

/** Some windows of each topology, by its name. */
export type WindowSets = Map<string, Set<Window>>

export function addWindow(sets: WindowSets, topology: string, window: Window): void {
  const windows = sets.get(topology)
  if (windows) windows.add(window)
  else sets.set(topology, new Set([window]))
}

const codecs = new WeakMap<Table, Codec<unknown>>()

/** Encodes a table's published values. */
export function valueCodec(table: Table): Codec<unknown> {
  let codec = codecs.get(table)
  if (!codec) {
    codec = codecFor(table.schema)
    codecs.set(table, codec)
  }
  return codec
}

function named<Value>(names: readonly string[], values: readonly Value[]): Record<string, Value> {
  const record: Record<string, Value> = {}
  for (let at = 0; at < names.length; at++) record[names[at]] = values[at]
  return record
}

export function groupKeyOf(table: GroupTable, columns: string): Record<string, string> {
  return named(table.by, partsOf(columns))
}

/** Runs the table's own `value`, which may throw. */
export function groupValue(table: GroupTable, { sums, tallies }: StoredGroup): unknown {
  const names = table.tallies ? tallyNamesOf(table) : []
  return table.value(named(table.sums, sums), named(names, tallies ?? names.map(() => [])))
}

/** A client table's record for `own`, which is one of the entry's `states`. Null is no row. It may throw. */
export function recordOf(
  topology: Topology,
  table: ClientTable<unknown>,
  states: readonly WindowState[],
  { window, state }: WindowState,
): unknown {
  return table.record(
    table.carried ? carriedSpans(topology, states).find(({ until }) => until > window)?.state : state,
    window,
  )
}

/** Whether files are made from the table. */
export function isFiled({ outputs = [] }: Topology, table: Table): boolean {
  return outputs.some(({ reads }) => reads.includes(table))
}

/** A user's rows are computed even where nothing wants them, so that every runtime meets the same mistakes. */
export function isComputed({ published }: TableWriter, topology: Topology, table: Table): boolean {
  return !topology.builtIn || published.has(table)
}

/**
 * A row's value as Avro, or null if there is no row. A faulty row is left out with a warning, unless a file would lack
 * it: then this throws. A group's file is made from its sums, so its row is never needed for one.
 */
export function encodeRow(
  writer: TableWriter,
  topology: Topology,
  table: Table,
  compute: () => unknown,
): Buffer | null {
  try {
    const value = compute()
    if (value === null && table.kind === 'client') return null
    const bytes = valueCodec(table).encode(value)
    if (bytes.length <= writer.maxRowBytes) return bytes
    throw new RangeError(`a row of ${bytes.length} bytes is too large; raise max.message.bytes of pingmill's topics`)
  } catch (error) {
    if (table.kind === 'client' && isFiled(topology, table)) throw error
    writer.mistakes.rowLeftOut(table, error)
    return null
  }
}

/** Null is a group that has gone, whose row is a tombstone, as a faulty one's is. */
export function publishGroup(
  writer: TableWriter,
  topology: Topology,
  table: GroupTable,
  window: Window,
  columns: string,
  group: StoredGroup | null,
): void {
  if (!isComputed(writer, topology, table)) return
  const value = group && encodeRow(writer, topology, table, () => groupValue(table, group))
  if (writer.published.has(table)) writer.publish({ table, window, key: groupKeyOf(table, columns), value })
}

/** The rows that a client table has for an entry's states: those that `encodeRow` would publish. */
export function clientRows(
  topology: Topology,
  table: ClientTable<unknown>,
  key: ClientKey,
  states: readonly WindowState[],
): Row<ClientKey>[] {
  const codec = valueCodec(table)
  return (table.carried ? states.slice(-1) : states).flatMap((own) => {
    try {
      const value = recordOf(topology, table, states, own)
      if (value === null) return []
      return [{ window: own.window, key, value: topology.builtIn ? value : codec.decode(codec.encode(value)) }]
    } catch {
      // The fold that stored this state has warned of the row.
      return []
    }
  })
}
