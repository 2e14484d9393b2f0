// `<app>._windows` tells subscribers where each window of each table stands. Its keys and values are JSON.

import stringify from 'fast-json-stable-stringify'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { TopicPartition } from '../../kafka-client/partitions.js'
import { Sender } from '../../kafka-client/producer.js'
import { readToEnd } from '../../kafka-client/reader.js'
import { parseKey } from './table-keys.js'
import type { WindowKey, WindowStatus } from './tools/table-records.js'
import type { TopicNames } from './topics.js'

export type StatusChange = readonly [WindowKey, WindowStatus | null]

/** A copy of that topic, as of the last `refresh`. */
export class WindowStatuses {
  /** By table, and then by the window's name. */
  readonly tables = new Map<string, Map<string, WindowStatus>>()
  readonly #cluster: Cluster
  readonly #sender: Sender
  #at: TopicPartition & { readonly offset?: number }

  constructor(cluster: Cluster, names: TopicNames) {
    this.#cluster = cluster
    this.#sender = new Sender(cluster)
    this.#at = { topic: names.windowStatuses, partition: 0 }
  }

  of(table: string): ReadonlyMap<string, WindowStatus> {
    return this.tables.get(table) ?? new Map()
  }

  async refresh(): Promise<void> {
    for await (const { records, next } of readToEnd(this.#cluster, [this.#at])) {
      for (const { key, value } of records) {
        const named = parseKey(key, ['table', 'window'])
        if (!named) continue
        const windows = this.tables.get(named.table) ?? new Map()
        this.tables.set(named.table, windows)
        if (value) windows.set(named.window, JSON.parse(String(value)))
        else windows.delete(named.window)
      }
      this.#at = { ...this.#at, offset: next }
    }
  }

  async send(changes: readonly StatusChange[]): Promise<void> {
    const { topic, partition } = this.#at
    const records = changes.map(([key, status]) => ({
      topic,
      partition,
      key: stringify(key),
      value: status && JSON.stringify(status),
    }))
    if (records.length > 0) await this.#sender.send(records)
  }
}
