import { numbered, partitionCounts, partitionsOf } from '../../../kafka-client/admin.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { Cluster } from '../../../kafka-client/cluster.js'
import type { KafkaAccess } from '../../../kafka-client/connection.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { endsOf, startsOf } from '../../../kafka-client/offsets.js'
import type { TopicPartition } from '../../../kafka-client/partitions.js'
import { Reader, readToEnd } from '../../../kafka-client/reader.js'
import { PingmillError, UsageError } from '../../../util/errors.js'
import { originOf } from '../dead-letters.js'
import { Registry } from '../registry.js'
import { publishedTables, tableDecoder } from '../schema-catalog.js'
import { TopicNames } from '../topics.js'
import { refuseUnfilled } from '../upkeep/refusals.js'
import { noSuchApplication, requireTopic } from './applications.js'
import type { TableRecord } from './table-records.js'

export interface SubscribeOptions extends KafkaAccess {
  /** `pingmill` unless given. */
  readonly appId?: string
  /** Is asked only about a schema that the application's catalog lacks. */
  readonly registry?: string
  /** End at the end that the topic has when reading starts. */
  readonly untilCaughtUp?: boolean
  /** Ends the iteration, without an error. */
  readonly signal?: AbortSignal
}

/** A wrong address should fail soon, but a subscription that has begun should outlast a broker's restart. */
const READING_PATIENCE_MS = 10 * 60_000

async function* follow(cluster: Cluster, partitions: readonly TopicPartition[]): AsyncGenerator<Fetched> {
  const reader = new Reader(cluster, await startsOf(cluster, partitions))
  for (;;) yield* await reader.poll()
}

async function findTable(cluster: Cluster, names: TopicNames, table: string): Promise<TopicPartition[]> {
  await requireTopic(cluster, names, names.catalog)
  const tables = await publishedTables(cluster, names)
  if (tables.includes(table)) return partitionsOf(cluster, names.table(table))
  if (tables.length === 0) throw await noSuchApplication(cluster, names.appId)
  throw new UsageError(`${names.appId} has no table ${JSON.stringify(table)}; it has ${tables.join(', ')}`)
}

/** What `subscribe` gives, a fetch at a time. */
export async function* readTable(table: string, options: SubscribeOptions): AsyncGenerator<TableRecord[]> {
  const { appId = 'pingmill', registry, untilCaughtUp, signal } = options
  if (!Array.isArray(options.brokers) || options.brokers.length === 0) {
    throw new UsageError("give brokers as a list, such as ['localhost:9092']")
  }
  if (signal?.aborted) return
  const names = new TopicNames(appId)
  const [finding, reading] = [new Cluster(options), new Cluster(options, { patienceMs: READING_PATIENCE_MS })]
  const close = (): void => {
    finding.close()
    reading.close()
  }
  signal?.addEventListener('abort', close)
  try {
    const partitions = await findTable(finding, names, table)
    finding.close()
    const decoder = tableDecoder(reading, names, table, registry === undefined ? undefined : new Registry(registry))
    const decode = (from: TopicPartition, { key, value, offset }: KafkaRecord): TableRecord => {
      try {
        return { key: JSON.parse(String(key)), value: value && decoder.decode(value) }
      } catch (cause) {
        const advice = 'if another program wrote it, give its --registry'
        throw new PingmillError(`${originOf(from, offset)} is not a row of ${table}; ${advice}`, { cause })
      }
    }
    for await (const fetched of (untilCaughtUp ? readToEnd : follow)(reading, partitions)) {
      await decoder.prepare(fetched.records)
      if (fetched.records.length > 0) yield fetched.records.map((record) => decode(fetched, record))
    }
  } catch (error) {
    if (!signal?.aborted) throw error
  } finally {
    signal?.removeEventListener('abort', close)
    close()
  }
}

/**
 * The last committed value of each key of a table's topic, without the keys that have a tombstone. Each partition is
 * read twice, first for where each key last stands, so that memory holds only the keys of one partition.
 */
export async function* currentValues<Value>(
  cluster: Cluster,
  names: TopicNames,
  table: string,
  registry?: Registry,
): AsyncGenerator<Value> {
  const topic = names.table(table)
  const count = (await partitionCounts(cluster, [topic])).get(topic)
  if (!count) {
    throw new PingmillError(`Kafka has no topic ${topic}; check --app-id, or start "pingmill serve" to fill it`)
  }
  await refuseUnfilled(cluster, names, topic)
  const decoder = tableDecoder<Value>(cluster, names, table, registry)
  const ends = await endsOf(cluster, numbered(topic, count))
  for (const partition of numbered(topic, count)) {
    const lastOffsets = new Map<string, number>()
    for await (const { records } of readToEnd(cluster, [partition], { ends })) {
      for (const { key, value, offset } of records) {
        if (value) lastOffsets.set(String(key), offset)
        else lastOffsets.delete(String(key))
      }
    }
    for await (const { records } of readToEnd(cluster, [partition], { ends })) {
      const current = records.filter(({ key, offset }) => lastOffsets.get(String(key)) === offset)
      await decoder.prepare(current)
      for (const { value } of current) yield decoder.decode(value as Buffer)
    }
  }
}
