import type { Window } from '../api/period.js'
import type { ClientKey, ClientTable, GroupTable, Row, Table } from '../api/table.js'
import { type Codec, codecFor } from '../state/avro.js'
import { partsOf } from '../state/keys.js'
import type { Sum } from '../util/exact-sum.js'

/** The new value of one key of a client table. Null is a tombstone. */
export interface ClientRecord {
  readonly table: ClientTable
  /** For a carried table, whose key has no window, the client's last. */
  readonly window: Window
  readonly key: ClientKey
  /** Avro, in the table's schema. */
  readonly value: Buffer | null
}

/** The new sums of one group. Null is a tombstone. */
export interface GroupRecord {
  readonly table: GroupTable
  readonly window: Window
  /** The values of `table.by`, as the parts of a key. */
  readonly columns: string
  readonly sums: readonly Sum[] | null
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
export function groupRow(table: GroupTable, window: Window, columns: string, sums: readonly Sum[]): Row {
  return { window, key: groupKeyOf(table, columns), value: table.value(named(table.sums, sums)) }
}
