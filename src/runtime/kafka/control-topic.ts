import stringify from 'fast-json-stable-stringify'
import pLimit from 'p-limit'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { TopicPartition } from '../../kafka-client/partitions.js'
import { Sender } from '../../kafka-client/producer.js'
import { readToEnd } from '../../kafka-client/reader.js'
import type { ControlRecords } from '../common/control.js'
import type { TopicNames } from './topics.js'

export function controlKey(kind: string, name: string): string {
  return stringify({ control: kind, name })
}

/** The control records of an application on Kafka, under the keys `{"control": kind, "name": name}` of `<app>.catalog`. */
export class ControlTopic implements ControlRecords {
  readonly #cluster: Cluster
  readonly #sender: Sender
  readonly #at: TopicPartition
  readonly #byKind = new Map<string, Map<string, unknown>>()
  readonly #inTurn = pLimit(1)
  /** The next to read. */
  #offset: number | undefined

  private constructor(cluster: Cluster, names: TopicNames) {
    this.#cluster = cluster
    this.#sender = new Sender(cluster)
    this.#at = { topic: names.catalog, partition: 0 }
  }

  static async open(cluster: Cluster, names: TopicNames): Promise<ControlTopic> {
    const control = new ControlTopic(cluster, names)
    await control.refresh()
    return control
  }

  all<Value>(kind: string): ReadonlyMap<string, Value> {
    return (this.#byKind.get(kind) ?? new Map()) as Map<string, Value>
  }

  async put(kind: string, name: string, value: unknown): Promise<void> {
    const key = controlKey(kind, name)
    await this.#sender.send([{ ...this.#at, key, value: value === null ? null : JSON.stringify(value) }])
    await this.refresh()
  }

  refresh(): Promise<void> {
    return this.#inTurn(async () => {
      const from = this.#offset === undefined ? this.#at : { ...this.#at, offset: this.#offset }
      for await (const { records, next } of readToEnd(this.#cluster, [from])) {
        for (const { key, value } of records) {
          const { control, name } = JSON.parse(String(key))
          if (control === undefined) continue
          const named = this.#byKind.get(control) ?? new Map()
          this.#byKind.set(control, named)
          if (value) named.set(name, JSON.parse(String(value)))
          else named.delete(name)
        }
        this.#offset = next
      }
    })
  }
}
