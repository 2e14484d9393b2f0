// `<app>.catalog` holds the schema of every value in the tables' topics, so that they can be read without a registry
// and without the code of the topology that wrote them.
import stringify from 'fast-json-stable-stringify'
import type { Cluster } from '../../kafka-client/cluster.js'
import { readLatest } from '../../kafka-client/reader.js'
import { registryIdOf } from '../../state/avro-header.js'
import { ValueDecoder } from './avro-values.js'
import type { Registry } from './registry.js'
import type { TopicNames } from './topics.js'

export function schemaKey(table: string, header: Buffer): string {
  return stringify({ table, header: header.toString('hex') })
}

/** The names of the tables that an application has ever published. */
export async function publishedTables(cluster: Cluster, names: TopicNames): Promise<string[]> {
  const keys = [...(await readLatest(cluster, names.catalog)).keys()].map((key) => JSON.parse(key))
  return [...new Set<string>(keys.flatMap(({ table }) => table ?? []))].sort()
}

/** Reads a table's values. The registry is asked only about an id that the catalog lacks. */
export function tableDecoder<Value = unknown>(
  cluster: Cluster,
  names: TopicNames,
  table: string,
  registry?: Registry,
): ValueDecoder<Value> {
  return new ValueDecoder(async (header) => {
    const recorded = (await readLatest(cluster, names.catalog)).get(schemaKey(table, header))
    if (recorded) return JSON.parse(recorded.toString())
    const id = registryIdOf(header)
    return id === undefined ? undefined : registry?.schemaOf(id)
  })
}
