// A client's state in one window is its rows, each with a cell for every measure that counts.

import { groupBy } from '../../util/group-by.js'
import { compareText } from '../../util/text.js'
import type { Ping } from '../ping.js'
import type { AvroSchema } from '../schema.js'
import { type Cell, placeIn } from './counter.js'
import type { Counted, Plan } from './plan.js'
import type { Reader } from './values.js'

export interface Keyed {
  readonly key: readonly string[]
}

export interface ClientRow extends Keyed {
  readonly cells: readonly Cell[]
}

export interface State {
  /** In the order of their keys. */
  readonly rows: ClientRow[]
  /** Where only the newest ping counts, that ping. It is null until one has passed the table's condition. */
  readonly newest?: { readonly submitted: number; readonly documentId: string } | null
}

export const listOf = (items: unknown): AvroSchema => ({ type: 'array', items })

export function recordOf(name: string, fields: Readonly<Record<string, unknown>>): AvroSchema {
  const members = Object.entries(fields).map(([name, type]) => ({ name, type }))
  return { type: 'record', name, namespace: 'pingmill', fields: members }
}

export function stateSchemaOf({ newest }: Plan): AvroSchema {
  const values = listOf(['double', 'string'])
  const cell = recordOf('Cell', { sums: values, values, counts: listOf('long') })
  const rows = listOf(recordOf('ClientRow', { key: listOf('string'), cells: listOf(cell) }))
  const ping = ['null', recordOf('NewestPing', { submitted: 'double', documentId: 'string' })]
  return recordOf('ClientRows', newest ? { rows, newest: ping } : { rows })
}

function compareKeys(a: readonly string[], b: readonly string[]): number {
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return a[at] < b[at] ? -1 : 1
  return 0
}

/** The row with this key, in a list that is in the order of keys. With `make`, it is added if it is not there. */
export function rowIn<Row extends Keyed>(rows: readonly Row[], key: readonly string[]): Row | undefined
export function rowIn<Row extends Keyed>(rows: Row[], key: readonly string[], make: () => Row): Row
export function rowIn<Row extends Keyed>(
  rows: readonly Row[],
  key: readonly string[],
  make?: () => Row,
): Row | undefined {
  const at = placeIn(rows, (row) => compareKeys(row.key, key))
  if (at < rows.length && compareKeys(rows[at].key, key) === 0) return rows[at]
  if (make) (rows as Row[]).splice(at, 0, make())
  return make && rows[at]
}

function mistyped(what: string, wanted: string, value: unknown): never {
  throw new TypeError(
    `${what} must be ${wanted} or null, not ${typeof value === 'object' ? JSON.stringify(value) : `the ${typeof value} ${String(value)}`}`,
  )
}

function holds(where: Reader, ping: Ping, item: unknown): boolean {
  const answer = where.read(ping, item) ?? false
  return typeof answer === 'boolean' ? answer : mistyped('a condition', 'true, false', answer)
}

function keyOf({ keys }: Plan, ping: Ping, item: unknown): string[] {
  return keys.map(({ name, read }) => {
    const value = read(ping, item) ?? 'unknown'
    if (typeof value === 'string') return value.toWellFormed()
    return typeof value === 'object' || typeof value === 'function'
      ? mistyped(`key ${name}`, 'text, a number, a boolean', value)
      : String(value)
  })
}

function addValue({ name, takes, value: reader, add }: Counted, cell: Cell, ping: Ping, item: unknown): void {
  const value = reader.read(ping, item) ?? null
  if (value === null) return
  if (typeof value !== takes) mistyped(`the value of measure ${name}`, takes === 'number' ? 'a number' : 'text', value)
  // As in a field of integers, a number that no sum could hold exactly is none. Nor is the NaN of a division by 0.
  if (typeof value !== 'number' || Math.abs(value) <= 2 ** 53) add(cell, value as never)
}

/** Counts a ping in one row, once or for each of the items that belong there. */
function count(measure: Counted, cell: Cell, ping: Ping, items: readonly unknown[]): void {
  const { types, where, value } = measure
  if (!types.includes(ping.type) || (where && !where.ofItem && !holds(where, ping, undefined))) return
  const passing = where?.ofItem ? items.filter((item) => holds(where, ping, item)) : items
  if (value.ofItem) for (const item of passing) addValue(measure, cell, ping, item)
  else if (!where?.ofItem || passing.length > 0) addValue(measure, cell, ping, undefined)
}

export function foldFor(plan: Plan): (state: State | undefined, ping: Ping) => State {
  const { where, newest, sources, counted } = plan
  const isByItem = plan.keys.some(({ ofItem }) => ofItem)
  const emptyCell = ({ width }: Counted): Cell => ({ sums: new Array(width).fill(0), values: [], counts: [] })

  return (kept = newest ? { rows: [], newest: null } : { rows: [] }, ping) => {
    if (where && !where.ofItem && !holds(where, ping, undefined)) return kept
    const { submitted, documentId } = ping
    if (kept.newest && (submitted - kept.newest.submitted || compareText(documentId, kept.newest.documentId)) < 0)
      return kept
    const state: State = newest ? { rows: [], newest: { submitted, documentId } } : kept
    const rowOf = (item: unknown): ClientRow => {
      const key = keyOf(plan, ping, item)
      return rowIn(state.rows, key, () => ({ key, cells: counted.map(emptyCell) }))
    }
    const countIn = ({ cells }: ClientRow, own: readonly unknown[]): void => {
      for (let at = 0; at < counted.length; at++) count(counted[at], cells[at], ping, own)
    }

    const all = sources.itemsOf(ping)
    const items = where?.ofItem ? all.filter((item) => holds(where, ping, item)) : all
    if (isByItem) for (const [row, own] of groupBy(items, rowOf)) countIn(row, own)
    else if (!where?.ofItem || items.length > 0) countIn(rowOf(undefined), items)
    return state
  }
}
