import { numbered, partitionCounts } from '../../kafka-client/admin.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf } from '../../kafka-client/offsets.js'
import { readToEnd } from '../../kafka-client/reader.js'
import { PingmillError } from '../../util/errors.js'
import type { Registry } from './registry.js'
import { tableDecoder } from './schema-catalog.js'
import type { TopicNames } from './topic-names.js'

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
