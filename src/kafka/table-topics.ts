import stringify from 'fast-json-stable-stringify'
import type { Period, Window } from '../engine/period.js'
import type { Table } from '../engine/table.js'
import type { Topology } from '../engine/topology.js'
import type { Application } from './application.js'
import { fits, type OutgoingRecord } from './client/batch-writer.js'

/** Whether a table's keys name a window. */
export function isWindowed(table: Table): boolean {
  return table.kind === 'group' || !table.carried
}

interface Route {
  readonly topic: string
  readonly prefix: Buffer | undefined
  readonly period: Period | undefined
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
        this.#routes.set(table, { topic, prefix, period: isWindowed(table) ? period : undefined })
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
    columns: Readonly<Record<string, string>>,
    value: Buffer | null,
  ): OutgoingRecord | undefined {
    const { topic, prefix, period } = this.#routes.get(table) as Route
    const key = stringify(period ? { ...columns, [period.unit]: period.nameOf(window) } : columns)
    const record = { topic, partition, key, value, prefix }
    if (fits(record, this.#maxRecordBytes)) return record
    this.#complain(`a row of ${table.name} is left out, being too large; raise max.message.bytes of pingmill's topics`)
    const tombstone = { ...record, value: null }
    return fits(tombstone, this.#maxRecordBytes) ? tombstone : undefined
  }
}
