import type { Period, Window } from '../../api/period.js'
import type { Table } from '../../api/table.js'
import { isWindowed } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { firstLiveState } from '../../engine/expiry.js'
import { firstKeptWindow } from '../../engine/history.js'
import type { Sealing } from '../../engine/reopening.js'
import type { EncodedRow } from '../../engine/tables.js'
import type { KafkaRecord } from '../../kafka-client/batch-reader.js'
import type { OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Application } from './application.js'

type Columns = Readonly<Record<string, string>>

interface TableTopic {
  readonly topology: Topology
  readonly topic: string
  readonly prefix: Buffer | undefined
  readonly period: Period | undefined
  /** The members of its keys in order, each with all that comes before its value. */
  readonly members: readonly { readonly name: string; readonly before: string }[]
}

const EXPIRED = { reason: 'expired' }
const RETRACTED = { reason: 'retracted' }
const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/

/** The columns of a table's keys, with its window's if it has one. */
export function keyColumnsOf({ per, period }: Topology, table: Table): string[] {
  const own = table.kind === 'group' ? table.by : ['client_id', ...(per === 'ping' ? ['document_id'] : [])]
  return isWindowed(table) ? [...own, period.unit] : [...own]
}

/** Canonical JSON. The library sorts the members of each key anew, which took a twentieth of a backlog's time. */
function keyFor({ period, members }: TableTopic, window: Window, columns: Columns): string {
  let key = '{'
  for (const { name, before } of members) {
    const value = name === period?.unit ? period.nameOf(window) : columns[name]
    key += NEEDS_NO_ESCAPE.test(value) ? `${before}"${value}"` : before + JSON.stringify(value)
  }
  return `${key}}`
}

/** Turns rows into the records of the public topics. */
export class TableTopics {
  readonly tables: ReadonlySet<Table>
  readonly #topics = new Map<Table, TableTopic>()

  constructor(topologies: readonly Topology[], { names, headers }: Application) {
    for (const topology of topologies) {
      for (const table of topology.tables) {
        const [topic, prefix] = [names.table(table.name), headers.get(table)]
        this.#topics.set(table, {
          topology,
          topic,
          prefix,
          period: isWindowed(table) ? topology.period : undefined,
          members: [...new Set(keyColumnsOf(topology, table))]
            .sort()
            .map((name, at) => ({ name, before: `${at > 0 ? ',' : ''}${JSON.stringify(name)}:` })),
        })
      }
    }
    this.tables = new Set(this.#topics.keys())
  }

  /** `sealing` is the sink's, as the board has it: no task expires a row before that allows it. */
  recordOf({ table, window, key, value }: EncodedRow, partition: number, sealing: Sealing): OutgoingRecord {
    const target = this.#topics.get(table) as TableTopic
    const headers = value ? undefined : this.#reasonFor(table, window, sealing)
    return { topic: target.topic, partition, key: keyFor(target, window, key), value, prefix: target.prefix, headers }
  }

  /** For a key as it is on the table's topic. */
  tombstoneOf(table: Table, key: Buffer, partition: number, sealing: Sealing): OutgoingRecord {
    const { topic, period } = this.#topics.get(table) as TableTopic
    const window = period && windowNamed(parseKey(key, [period.unit])?.[period.unit] ?? '')
    const headers = typeof window === 'number' ? this.#reasonFor(table, window, sealing) : RETRACTED
    return { topic, partition, key, value: null, headers }
  }

  #reasonFor(table: Table, window: Window, sealing: Sealing): OutgoingRecord['headers'] {
    const { topology } = this.#topics.get(table) as TableTopic
    const first =
      table.kind === 'group'
        ? firstKeptWindow(topology, sealing, [table])
        : firstLiveState(topology, sealing.sealedThrough)
    return window < first ? EXPIRED : RETRACTED
  }
}

/** Whether a tombstone is of a row that was right, and is only no longer kept. */
export function isExpiry({ headers }: KafkaRecord): boolean {
  return headers.get('reason') === EXPIRED.reason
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
