// The keys of the tables' topics. Their columns are strings in the order of their names: as canonical JSON, or as an
// Avro record in Confluent's framing. The first byte tells which, so no reader needs to know the application's format.

import type { AvroSchema } from '../../api/schema.js'
import { isWindowed, keyColumnsOf, type Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { type AvroCodec, codecFor } from '../../state/avro.js'
import { avroIn, registryIdOf } from '../../state/avro-header.js'

export type KeyFormat = 'json' | 'avro'
export type Columns = Record<string, string>

const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/
const textCodec: AvroCodec<string> = codecFor('string')

/** The columns of a table's keys in order, with its window's if it has one. */
export function topicColumnsOf(topology: Topology, table: Table): string[] {
  const own = keyColumnsOf(topology, table)
  return [...new Set(isWindowed(table) ? [...own, topology.period.unit] : own)].sort()
}

export function keySchemaOf(topology: Topology, table: Table): AvroSchema {
  const name = table.name.replace(/(?:^|[^a-z\d]+)(.?)/gi, (_, first: string) => first.toUpperCase())
  const fields = topicColumnsOf(topology, table).map((column) => ({ name: column, type: 'string' }))
  return { type: 'record', name: `${name}Key`, namespace: 'pingmill', fields }
}

export function isAvroKey(key: Buffer | null): key is Buffer {
  return key !== null && key.length >= 5 && registryIdOf(key) !== undefined
}

/** Makes keys from each column's value: Avro after `header`, or without one JSON. */
export function keyWriter(
  columns: readonly string[],
  header: Buffer | undefined,
): (valueIn: (column: string) => string) => Buffer | string {
  if (header) return (valueIn) => Buffer.concat([header, ...columns.map((column) => textCodec.encode(valueIn(column)))])
  // The library sorts the members of each key anew, which took a twentieth of a backlog's time.
  const members = columns.map((column, at) => ({ column, before: `${at > 0 ? ',' : ''}${JSON.stringify(column)}:` }))
  return (valueIn) => {
    let key = '{'
    for (const { column, before } of members) {
      const value = valueIn(column)
      key += NEEDS_NO_ESCAPE.test(value) ? `${before}"${value}"` : before + JSON.stringify(value)
    }
    return `${key}}`
  }
}

function decodeAvroKey(key: Buffer, columns: readonly string[]): Columns {
  const named: Columns = {}
  let rest = avroIn(key)
  for (const column of columns) {
    const { value, offset } = textCodec.decodeFirst(rest)
    named[column] = value
    rest = rest.subarray(offset)
  }
  return rest.length === 0 ? named : {}
}

/** `columns` are all of the key's. Undefined for a key that lacks one, which only another program can have written. */
export function parseKey(key: Buffer | null, columns: readonly string[]): Columns | undefined {
  try {
    const named = isAvroKey(key) ? decodeAvroKey(key, columns) : JSON.parse(String(key))
    for (const column of columns) if (typeof named[column] !== 'string') return undefined
    return named
  } catch {
    return undefined
  }
}
