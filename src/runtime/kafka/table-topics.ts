import stringify from 'fast-json-stable-stringify'
import type { Period, Window } from '../../api/period.js'
import type { Table } from '../../api/table.js'
import { isWindowed } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import type { EncodedRow } from '../../engine/tables.js'
import type { OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Application } from './application.js'

type Columns = Readonly<Record<string, string>>

interface TableTopic {
  readonly topic: string
  readonly prefix: Buffer | undefined
  readonly period: Period | undefined
  /** For each window, what follows the client id in a key of those two. */
  readonly keyEndings: Map<Window, string>
}

const MOST_KEY_ENDINGS = 10_000

/** Canonical JSON. Most keys are a client's, which differ only in their first member, so the rest is made once. */
function keyFor({ period, keyEndings }: TableTopic, table: Table, window: Window, columns: Columns): string {
  const whole = (own: Columns): string => stringify(period ? { ...own, [period.unit]: period.nameOf(window) } : own)
  if (table.kind === 'group' || columns.document_id !== undefined) return whole(columns)
  let ending = keyEndings.get(window)
  if (ending === undefined) {
    if (keyEndings.size === MOST_KEY_ENDINGS) keyEndings.clear()
    ending = whole({ client_id: '' }).slice('{"client_id":""'.length)
    keyEndings.set(window, ending)
  }
  return `{"client_id":${JSON.stringify(columns.client_id)}${ending}`
}

/** Turns rows into the records of the public topics. */
export class TableTopics {
  readonly tables: ReadonlySet<Table>
  readonly #topics = new Map<Table, TableTopic>()

  constructor(topologies: readonly Topology[], { names, headers }: Application) {
    for (const { tables, period } of topologies) {
      for (const table of tables) {
        const [topic, prefix] = [names.table(table.name), headers.get(table)]
        this.#topics.set(table, {
          topic,
          prefix,
          period: isWindowed(table) ? period : undefined,
          keyEndings: new Map(),
        })
      }
    }
    this.tables = new Set(this.#topics.keys())
  }

  recordOf({ table, window, key, value }: EncodedRow, partition: number): OutgoingRecord {
    const target = this.#topics.get(table) as TableTopic
    return { topic: target.topic, partition, key: keyFor(target, table, window, key), value, prefix: target.prefix }
  }
}

/** The first day of a window named `YYYYMMDD` or `START-END`, in any year. */
export function windowNamed(name: string): Window | null {
  const [, year, month, day] = /^(\d{4}|\+?\d{6})(\d\d)(\d\d)(?:-|$)/.exec(name) ?? []
  if (year === undefined) return null
  if (year.length === 4) return parseDate(`${year}-${month}-${day}`)
  // A year before 0 has lost its minus sign to the compact form.
  return Date.parse(`${year.startsWith('+') ? '' : '-'}${year}-${month}-${day}T00:00:00Z`) / 86_400_000
}

/** Undefined for a key that lacks one of the columns, which only another program can have written. */
export function parseKey(key: Buffer | null, columns: readonly string[]): Record<string, string> | undefined {
  try {
    const named = JSON.parse(String(key))
    for (const column of columns) if (typeof named[column] !== 'string') return undefined
    return named
  } catch {
    return undefined
  }
}
