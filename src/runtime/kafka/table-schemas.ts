// The schemas of the tables' topics: in the registry, if there is one, and always in `<app>.catalog`.

import stringify from 'fast-json-stable-stringify'
import type { AvroSchema } from '../../api/schema.js'
import type { Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { partitionsOf } from '../../kafka-client/admin.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf } from '../../kafka-client/offsets.js'
import { confluentHeader } from '../../state/avro-header.js'
import { singleObjectHeader } from '../../state/versioned.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { SETTINGS } from '../common/control.js'
import { controlKey } from './control-topic.js'
import { type RegistryAccess, registryOf } from './registry.js'
import { schemaKey } from './schema-catalog.js'
import { type KeyFormat, keySchemaOf } from './table-keys.js'
import { MOVE, type TopicNames } from './topics.js'

export interface SchemaSettings extends RegistryAccess {
  /** Fixed by the first start. */
  readonly keyFormat?: KeyFormat | undefined
}

export interface TableHeaders {
  /** What goes before each value of a table. */
  readonly headers: ReadonlyMap<Table, Buffer>
  /** And before each key, if those are Avro. */
  readonly keyHeaders?: ReadonlyMap<Table, Buffer>
}

interface Subject {
  readonly subject: string
  readonly schema: AvroSchema
  readonly table: Table
  readonly isKey: boolean
}

type Catalog = ReadonlyMap<string, Buffer>

/** As a control record of this kind, it goes with a backup. */
const KEY_FORMAT = controlKey(SETTINGS, 'key-format')

export function subjectsOf(names: TopicNames, topologies: readonly Topology[], keyFormat?: KeyFormat): Subject[] {
  return topologies.flatMap((topology) =>
    topology.tables.flatMap((table) => {
      const topic = names.table(table.name)
      const value = { subject: `${topic}-value`, schema: table.schema, table, isKey: false }
      const key = { subject: `${topic}-key`, schema: keySchemaOf(topology, table), table, isKey: true }
      return keyFormat === 'avro' ? [key, value] : value
    }),
  )
}

/** An application that has published no table may choose, as a restored one has not. */
export function keyFormatOf(
  { appId }: TopicNames,
  catalog: Catalog,
  { keyFormat, registry }: SchemaSettings,
): KeyFormat {
  const stored: KeyFormat = JSON.parse(String(catalog.get(KEY_FORMAT) ?? '"json"'))
  const format = keyFormat ?? stored
  if (format !== stored && [...catalog.keys()].some((key) => JSON.parse(key).table))
    throw new PingmillError(`${appId} has ${stored} keys, which is fixed; leave --key-format out, or ${MOVE}`)
  if (format === 'avro' && registry === undefined) throw new UsageError(`the Avro keys of ${appId} need --registry`)
  return format
}

/** A key's partition follows from its bytes, which hold its schema's id. Were either to change, no tombstone would reach the old key. */
async function refuseMovedKeys(
  cluster: Cluster,
  topic: string,
  partitions: number,
  [storedId, id]: readonly number[],
): Promise<void> {
  const ends = await endsOf(cluster, await partitionsOf(cluster, topic))
  const orElse = 'delete the topic, which is then filled again'
  if (ends.length > partitions)
    throw new PingmillError(
      `${topic} has ${ends.length} partitions, and its keys are placed among ${partitions}; ${orElse}`,
    )
  if (storedId !== id && ends.some(({ offset }) => offset > 0)) {
    throw new PingmillError(
      `the keys of ${topic} have the schema id ${storedId}, and the registry now gives ${id}; give the earlier --registry, or ${orElse}`,
    )
  }
}

/** Gives the headers, and the entries that the catalog must have. */
export async function registerTables(
  cluster: Cluster,
  { names, partitions }: { readonly names: TopicNames; readonly partitions: number },
  catalog: Catalog,
  options: SchemaSettings & { readonly topologies: readonly Topology[] },
): Promise<TableHeaders & { entries: [string, unknown][] }> {
  const registry = registryOf(options, 0)
  const format = keyFormatOf(names, catalog, options)
  const [headers, keyHeaders] = [new Map<Table, Buffer>(), new Map<Table, Buffer>()]
  const entries: [string, unknown][] = format === 'avro' || catalog.has(KEY_FORMAT) ? [[KEY_FORMAT, format]] : []
  for (const { subject, schema, table, isKey } of subjectsOf(names, options.topologies, format)) {
    const id = await registry?.register(subject, schema)
    const header = id === undefined ? singleObjectHeader(schema) : confluentHeader(id)
    entries.push([schemaKey(table.name, header), schema])
    if (isKey) {
      const idKey = stringify({ table: table.name, keyId: true })
      await refuseMovedKeys(cluster, names.table(table.name), partitions, [
        Number(catalog.get(idKey) ?? id),
        Number(id),
      ])
      entries.push([idKey, id])
      keyHeaders.set(table, header)
    } else headers.set(table, header)
  }
  return { headers, keyHeaders: format === 'avro' ? keyHeaders : undefined, entries }
}
