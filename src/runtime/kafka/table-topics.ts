import stringify from 'fast-json-stable-stringify'
import type { Period, Window } from '../../api/period.js'
import type { Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { fits, type OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Application } from './application.js'

/** Whether a table's keys name a window. */
export function isWindowed(table: Table): boolean {
  return table.kind === 'group' || !table.carried
}

type Columns = Readonly<Record<string, string>>

interface Route {
  readonly topic: string
  readonly prefix: Buffer | undefined
  readonly period: Period | undefined
  /** For each window, what follows the client id in a key of those two. */
  readonly keyEndings: Map<Window, string>
}

const MOST_KEY_ENDINGS = 10_000

/** Canonical JSON. Most keys are a client's, which differ only in their first member, so the rest is made once. */
function keyFor({ period, keyEndings }: Route, table: Table, window: Window, columns: Columns): string {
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
  readonly #routes = new Map<Table, Route>()
  readonly #maxRecordBytes: number
  readonly #complain: (message: string) => void

  constructor(topologies: readonly Topology[], application: Application, complain: (message: string) => void) {
    for (const { tables, period } of topologies) {
      for (const table of tables) {
        const topic = application.names.table(table.name)
        const prefix = application.headers.get(table)
        this.#routes.set(table, {
          topic,
          prefix,
          period: isWindowed(table) ? period : undefined,
          keyEndings: new Map(),
        })
      }
    }
    this.#maxRecordBytes = application.maxRecordBytes
    this.#complain = complain
  }

  /** A row that is too large for its topic becomes a tombstone, or nothing if its key alone is. */
  record(
    table: Table,
    partition: number,
    window: Window,
    columns: Columns,
    value: Buffer | null,
  ): OutgoingRecord | undefined {
    const route = this.#routes.get(table) as Route
    const record = {
      topic: route.topic,
      partition,
      key: keyFor(route, table, window, columns),
      value,
      prefix: route.prefix,
    }
    if (fits(record, this.#maxRecordBytes)) return record
    this.#complain(`a row of ${table.name} is left out, being too large; raise max.message.bytes of pingmill's topics`)
    const tombstone = { ...record, value: null }
    return fits(tombstone, this.#maxRecordBytes) ? tombstone : undefined
  }
}
