import type { Period, Window } from '../../api/period.js'
import { isWindowed, type Table } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { firstLiveState } from '../../engine/expiry.js'
import { groupOf } from '../../engine/groups.js'
import { firstKeptWindow } from '../../engine/history.js'
import type { Sealing } from '../../engine/reopening.js'
import type { EncodedRow } from '../../engine/tables.js'
import { numbered } from '../../kafka-client/admin.js'
import type { KafkaRecord } from '../../kafka-client/batch-reader.js'
import type { OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { TopicPartition } from '../../kafka-client/partitions.js'
import { partitionFor } from '../../kafka-client/producer.js'
import type { Application } from './application.js'
import { partitionOfText } from './blocks.js'
import { type Columns, keyWriter, parseKey, topicColumnsOf } from './table-keys.js'

interface TableTopic {
  readonly topology: Topology
  readonly topic: string
  readonly prefix: Buffer | undefined
  readonly period: Period | undefined
  readonly columns: readonly string[]
  readonly keyOf: ReturnType<typeof keyWriter>
}

const EXPIRED = { reason: 'expired' }
const RETRACTED = { reason: 'retracted' }

/** Turns rows into the records of the public topics. */
export class TableTopics {
  readonly tables: ReadonlySet<Table>
  readonly #topics = new Map<Table, TableTopic>()
  readonly #partitions: number
  /** Whether keys go where Kafka's default partitioner puts them, and not to their task's own partition. */
  readonly #areScattered: boolean

  constructor(topologies: readonly Topology[], { names, partitions, headers, keyHeaders }: Application) {
    this.#partitions = partitions
    this.#areScattered = keyHeaders !== undefined
    for (const topology of topologies) {
      for (const table of topology.tables) {
        const columns = topicColumnsOf(topology, table)
        this.#topics.set(table, {
          topology,
          topic: names.table(table.name),
          prefix: headers.get(table),
          period: isWindowed(table) ? topology.period : undefined,
          columns,
          keyOf: keyWriter(columns, keyHeaders?.get(table)),
        })
      }
    }
    this.tables = new Set(this.#topics.keys())
  }

  /** `task` is the number of the one that has the row. `sealing` is the sink's: no task expires a row before that allows it. */
  recordOf({ table, window, key: named, value }: EncodedRow, task: number, sealing: Sealing): OutgoingRecord {
    const { topic, period, prefix, keyOf } = this.#topics.get(table) as TableTopic
    const key = keyOf((column) => (column === period?.unit ? period.nameOf(window) : (named as Columns)[column]))
    const partition = this.#areScattered ? partitionFor(key, this.#partitions) : task
    return {
      topic,
      partition,
      key,
      value,
      prefix,
      headers: value ? undefined : this.#reasonFor(table, window, sealing),
    }
  }

  /** Where a task's rows of a table may be. */
  partitionsOf(table: Table, task: number): TopicPartition[] {
    const { topic } = this.#topics.get(table) as TableTopic
    return this.#areScattered ? numbered(topic, this.#partitions) : [{ topic, partition: task }]
  }

  /** The task that answers for a key which lies in this partition of the table's topic. */
  taskOf(table: Table, key: Buffer, partition: number): number {
    const named = this.#areScattered && parseKey(key, (this.#topics.get(table) as TableTopic).columns)
    if (!named) return partition
    return partitionOfText(table.kind === 'group' ? groupOf(table, named).columns : named.client_id, this.#partitions)
  }

  /** For a key as it is on the table's topic. */
  tombstoneOf(table: Table, key: Buffer, partition: number, sealing: Sealing): OutgoingRecord {
    const { topic, period, columns } = this.#topics.get(table) as TableTopic
    const window = period && windowNamed(parseKey(key, columns)?.[period.unit] ?? '')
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
