import { hasTopic, numbered, partitionCounts } from '../../../kafka-client/admin.js'
import { Cluster } from '../../../kafka-client/cluster.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { Reader, readToEnd } from '../../../kafka-client/reader.js'
import { PingmillError, UsageError } from '../../../util/errors.js'
import { type Registry, registryOf } from '../registry.js'
import { publishedTables, tableDecoder } from '../schema-catalog.js'
import { TopicNames } from '../topics.js'
import { refuseUnfilled } from '../upkeep/refusals.js'
import { noSuchApplication, requireTopic } from './applications.js'
import { TopicPosition } from './positions.js'
import type { SubscribeOptions, TableRecord } from './table-records.js'
import { TableTopic, WINDOWS } from './table-topic.js'

/** A wrong address should fail soon, but a subscription that has begun should outlast a broker's restart. */
const READING_PATIENCE_MS = 10 * 60_000

async function* follow(cluster: Cluster, positions: readonly Position[]): AsyncGenerator<Fetched> {
  const reader = new Reader(cluster, positions)
  for (;;) yield* await reader.poll()
}

async function requireTable(cluster: Cluster, names: TopicNames, table: string, final: boolean): Promise<void> {
  await requireTopic(cluster, names, names.catalog)
  const tables = await publishedTables(cluster, names)
  if (tables.length === 0) throw await noSuchApplication(cluster, names.appId)
  if (table !== WINDOWS && !tables.includes(table))
    throw new UsageError(
      `${names.appId} has no table ${JSON.stringify(table)}; it has ${[...tables, WINDOWS].join(', ')}`,
    )
  const needed = [
    ...(table === WINDOWS ? [] : [names.table(table)]),
    ...(table === WINDOWS || final ? [names.windowStatuses] : []),
  ]
  for (const topic of needed) if (!(await hasTopic(cluster, topic))) throw noTopic(topic)
}

function noTopic(topic: string): PingmillError {
  return new PingmillError(`Kafka has no topic ${topic}; check --app-id, or start "pingmill serve" to fill it`)
}

async function* everyRecord(
  source: TableTopic,
  { after, untilCaughtUp }: SubscribeOptions,
): AsyncGenerator<TableRecord[]> {
  const position = after === undefined ? undefined : await TopicPosition.at(source, after)
  const from = position?.offsets ?? (await source.starts())
  for await (const fetched of (untilCaughtUp ? readToEnd : follow)(source.cluster, from)) {
    const records = await source.decode(fetched)
    if (records.length === 0) continue
    yield position?.pass(fetched).map((text, at) => ({ ...records[at], position: text })) ?? records
  }
}

/** What `subscribe` gives, some records at a time. */
export async function* readTable(table: string, options: SubscribeOptions): AsyncGenerator<TableRecord[]> {
  const { appId = 'pingmill', final = false, signal } = options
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
    await requireTable(finding, names, table, final)
    finding.close()
    const source = new TableTopic(reading, names, table, registryOf(options))
    // Only `--final` needs RocksDB.
    const read = final ? (await import('./final-rows.js')).finalRows : everyRecord
    yield* read(source, options)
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
  if (!count) throw noTopic(topic)
  await refuseUnfilled(cluster, names, topic)
  const decoder = tableDecoder<Value>(cluster, names, table, registry)
  const ends = await endsOf(cluster, numbered(topic, count))
  // An Avro key is no text, and only this encoding keeps all bytes apart.
  const nameOf = (key: Buffer | null): string | undefined => key?.toString('latin1')
  for (const partition of numbered(topic, count)) {
    const lastOffsets = new Map<string | undefined, number>()
    for await (const { records } of readToEnd(cluster, [partition], { ends })) {
      for (const { key, value, offset } of records) {
        if (value) lastOffsets.set(nameOf(key), offset)
        else lastOffsets.delete(nameOf(key))
      }
    }
    for await (const { records } of readToEnd(cluster, [partition], { ends })) {
      const current = records.filter(({ key, offset }) => lastOffsets.get(nameOf(key)) === offset)
      await decoder.prepare(current)
      for (const { value } of current) yield decoder.decode(value as Buffer)
    }
  }
}
