import type { Period, Window } from '../../api/period.js'
import { isWindowed, keyColumnsOf, type Row, type Table } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import type { Service } from '../../runtime/common/service.js'
import { compareText, jsonText } from '../../util/text.js'
import { HttpError, limitIn, refuseUnknown } from './requests.js'

const USUAL_ROWS = 1000
const MOST_ROWS = 10_000
/** A page ends with the row that passes this. */
const PAGE_CHARACTERS = 4 << 20
const CONTROLS = ['from', 'to', 'limit', 'after']

/** The window and the key of the last row given. */
type Cursor = readonly [Window, ...string[]]

type QuerySource = Pick<Service, 'tables' | 'client'>

export interface NamedTable {
  readonly topology: Topology
  readonly table: Table
}

/** Undefined for a table with one row for each client. */
export function periodOf({ topology, table }: NamedTable): Period | undefined {
  return isWindowed(table) ? topology.period : undefined
}

export function isClosed(period: Period, window: Window, watermark: number | null): boolean {
  return watermark !== null && watermark >= period.closeOf(window)
}

/** A window goes by its name or by any of its days. */
export function windowAskedFor(period: Period, parameter: string, text: string): Window {
  const [, year, month, date] = /^(\d{4})-?(\d\d)-?(\d\d)(?:-\d{8})?$/.exec(text) ?? []
  const day = year ? parseDate(`${year}-${month}-${date}`) : null
  if (day !== null) return period.windowOf(day)
  throw new HttpError(400, `${parameter} must be a day such as 2017-01-15 or 20170115, or the name of a week`)
}

function windowsIn(parameters: URLSearchParams, period: Period | undefined): [first: Window, until: Window] {
  const all = (...names: string[]): Window[] =>
    period ? names.flatMap((name) => parameters.getAll(name).map((text) => windowAskedFor(period, name, text))) : []
  const unit = period?.unit ?? ''
  if (parameters.getAll(unit).length > 1) throw new HttpError(400, `give one ${unit}, or from and to`)
  return [Math.max(...all('from', unit)), Math.min(...all('to', unit)) + (period?.days ?? 0)]
}

function cursorIn(parameters: URLSearchParams, columns: number): Cursor | undefined {
  const text = parameters.get('after')
  if (text === null) return undefined
  try {
    const [window, ...key] = JSON.parse(Buffer.from(text, 'base64url').toString())
    const isKey = key.length === columns && key.every((part: unknown) => typeof part === 'string')
    if (Number.isInteger(window) && isKey) return [window, ...key]
  } catch {}
  throw new HttpError(400, 'after must be the "next" of an earlier answer about this table')
}

function compareCursors([window, ...key]: Cursor, [otherWindow, ...otherKey]: Cursor): number {
  const at = key.findIndex((part, column) => part !== otherKey[column])
  return window - otherWindow || (at < 0 ? 0 : compareText(key[at], otherKey[at]))
}

/** Looking a client up spares a pass over all of them. */
async function rowsOfClients(service: QuerySource, named: NamedTable, ids: readonly string[]): Promise<Row[]> {
  const period = periodOf(named)
  const reports = await Promise.all([...new Set(ids)].map((id) => service.client(id)))
  const rows = reports.flatMap(
    (report) => Object.entries(report?.tables ?? {}).find(([name]) => name === named.table.name)?.[1] ?? [],
  )
  return rows.map(({ key, value }) => ({
    window: period ? windowAskedFor(period, period.unit, key[period.unit]) : 0,
    key: Object.fromEntries(keyColumnsOf(named.topology, named.table).map((column) => [column, key[column]])),
    value,
  }))
}

/** One page of a table's running values, as JSON. It reads no further than the page needs, or than `signal` lets it. */
export async function queryTable(
  service: QuerySource,
  named: NamedTable,
  parameters: URLSearchParams,
  { watermark, signal }: { readonly watermark: number | null; readonly signal: AbortSignal },
): Promise<string> {
  const period = periodOf(named)
  const columns = keyColumnsOf(named.topology, named.table)
  refuseUnknown(parameters, period ? [period.unit, ...columns, ...CONTROLS] : [...columns, 'limit', 'after'])
  const filters = columns
    .filter((column) => parameters.has(column) && !CONTROLS.includes(column))
    .map((column) => ({ column, wanted: parameters.getAll(column) }))
  const limit = limitIn(parameters, USUAL_ROWS, MOST_ROWS)
  const [first, until] = windowsIn(parameters, period)
  let after = cursorIn(parameters, columns.length)

  const cursorOf = ({ window, key }: Row): Cursor => [period ? window : 0, ...columns.map((column) => key[column])]
  const textOf = ({ window, key, value }: Row): string =>
    jsonText({
      key: period ? { [period.unit]: period.nameOf(window), ...key } : key,
      value,
      final: period !== undefined && isClosed(period, window, watermark),
    })
  const rows: string[] = []
  const answer = (last?: Row): string => {
    const next = last ? Buffer.from(JSON.stringify(cursorOf(last))).toString('base64url') : null
    return `{"table":${JSON.stringify(named.table.name)},"rows":[${rows.join(',')}],"next":${JSON.stringify(next)}}`
  }

  const start = after && period ? Math.max(first, after[0]) : first
  if (start >= until) return answer()
  let last: Row | undefined
  let characters = 0
  const clients = named.table.kind === 'client' ? parameters.getAll('client_id') : []
  const found =
    clients.length > 0
      ? [
          (await rowsOfClients(service, named, clients))
            .filter(({ window }) => !period || (window >= start && window < until))
            .sort((a, b) => compareCursors(cursorOf(a), cursorOf(b))),
        ]
      : service.tables.rows(named.table, start, until).batches()
  for await (const batch of found) {
    if (signal.aborted) break
    for (const row of batch as readonly Row[]) {
      if (!filters.every(({ column, wanted }) => wanted.includes(row.key[column]))) continue
      if (after && compareCursors(cursorOf(row), after) <= 0) continue
      if (rows.length === limit || characters >= PAGE_CHARACTERS) return answer(last)
      after = undefined
      last = row
      rows.push(textOf(row))
      characters += rows[rows.length - 1].length
    }
  }
  return answer()
}
