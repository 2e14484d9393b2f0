import { partitionsOf, topicIds } from '../../../kafka-client/admin.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { startsOf } from '../../../kafka-client/offsets.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { PingmillError } from '../../../util/errors.js'
import { shortDigest } from '../../common/configuration.js'
import { applicationIdOf } from '../application.js'
import type { ValueDecoder } from '../avro-values.js'
import { ControlTopic } from '../control-topic.js'
import { originOf } from '../dead-letters.js'
import type { Registry } from '../registry.js'
import { tableDecoder } from '../schema-catalog.js'
import { isAvroKey } from '../table-keys.js'
import { isExpiry } from '../table-topics.js'
import type { TopicNames } from '../topics.js'
import { generationIn, topicRecordsIn } from '../upkeep/topic-records.js'
import type { TableRecord } from './table-records.js'

/** What `subscribe` calls `<app>._windows`. No table on Kafka can have this name. */
export const WINDOWS = 'windows'

const JSON_VALUES: Pick<ValueDecoder, 'prepare' | 'decode'> = {
  prepare: async () => true,
  decode: (value) => JSON.parse(String(value)),
}

/** A public topic, as a subscriber reads it. */
export class TableTopic {
  readonly cluster: Cluster
  readonly names: TopicNames
  readonly table: string
  readonly topic: string
  readonly values: typeof JSON_VALUES

  constructor(cluster: Cluster, names: TopicNames, table: string, registry: Registry | undefined) {
    this.cluster = cluster
    this.names = names
    this.table = table
    this.topic = table === WINDOWS ? names.windowStatuses : names.table(table)
    this.values = table === WINDOWS ? JSON_VALUES : tableDecoder(cluster, names, table, registry)
  }

  async starts(): Promise<Position[]> {
    return startsOf(this.cluster, await partitionsOf(this.cluster, this.topic))
  }

  /** A digest that changes when the topic's offsets come to mean other records. */
  async life(): Promise<string> {
    const { cluster, names, topic } = this
    const generation = generationIn(topicRecordsIn(await ControlTopic.open(cluster, names)), topic)
    return shortDigest([
      await applicationIdOf(cluster, names),
      topic,
      generation,
      ...(await topicIds(cluster, [topic])),
    ])
  }

  async decode(fetched: Fetched): Promise<TableRecord[]> {
    // The schemas of keys are found as those of values are.
    const keys = fetched.records.flatMap(({ key }) => (isAvroKey(key) ? { value: key } : []))
    await this.values.prepare([...fetched.records, ...keys])
    return fetched.records.map((record) => this.#recordOf(fetched, record))
  }

  #recordOf(from: Fetched, record: KafkaRecord): TableRecord {
    try {
      const key = isAvroKey(record.key)
        ? { ...(this.values.decode(record.key) as object) }
        : JSON.parse(String(record.key))
      if (record.value) return { key, value: this.values.decode(record.value) }
      return isExpiry(record) ? { key, value: null, expired: true } : { key, value: null }
    } catch (cause) {
      const advice = 'if another program wrote it, give its --registry'
      throw new PingmillError(`${originOf(from, record.offset)} is not a row of ${this.table}; ${advice}`, { cause })
    }
  }
}
