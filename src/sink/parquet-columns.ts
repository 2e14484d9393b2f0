import type { SchemaElement } from 'hyparquet-writer'
import type { ParquetType } from '../engine/output-files.js'
import { PingmillError } from '../errors.js'

export interface ParquetColumn {
  readonly name: string
  readonly schema: readonly SchemaElement[]
  /** The value as the writer takes it. It throws for one that the column cannot hold. */
  convert(value: unknown): unknown
}

interface Kind {
  readonly element: Omit<SchemaElement, 'name'>
  readonly children?: readonly SchemaElement[]
  /** Undefined for a value of another kind. */
  convert(value: unknown): unknown
}

const isInt32 = (value: unknown): boolean => typeof value === 'number' && (value | 0) === value

function toInt64(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value
  return Number.isInteger(value) ? BigInt(value as number) : undefined
}

const KINDS: Readonly<Record<string, Kind>> = {
  string: {
    element: { type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } },
    convert: (value) => (typeof value === 'string' ? value : undefined),
  },
  boolean: { element: { type: 'BOOLEAN' }, convert: (value) => (typeof value === 'boolean' ? value : undefined) },
  int32: { element: { type: 'INT32' }, convert: (value) => (isInt32(value) ? value : undefined) },
  int64: { element: { type: 'INT64' }, convert: toInt64 },
  double: { element: { type: 'DOUBLE' }, convert: (value) => (typeof value === 'number' ? value : undefined) },
  timestamp: {
    element: {
      type: 'INT64',
      converted_type: 'TIMESTAMP_MICROS',
      logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' },
    },
    convert: toInt64,
  },
  'int32[]': {
    element: { converted_type: 'LIST', logical_type: { type: 'LIST' }, num_children: 1 },
    children: [
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
      { name: 'element', type: 'INT32', repetition_type: 'REQUIRED' },
    ],
    convert: (value) => (Array.isArray(value) && value.every(isInt32) ? value : undefined),
  },
}

export function parquetColumn(name: string, type: ParquetType): ParquetColumn {
  const nullable = type.endsWith('?')
  const kind = KINDS[nullable ? type.slice(0, -1) : type]
  if (!kind) throw new PingmillError(`the column ${name} has the type ${type}; use ${Object.keys(KINDS).join(', ')}`)
  return {
    name,
    schema: [{ name, ...kind.element, repetition_type: nullable ? 'OPTIONAL' : 'REQUIRED' }, ...(kind.children ?? [])],
    convert(value): unknown {
      const converted = nullable && (value === null || value === undefined) ? null : kind.convert(value)
      if (converted !== undefined) return converted
      const shown = typeof value === 'string' ? JSON.stringify(value.slice(0, 40)) : String(value).slice(0, 40)
      throw new PingmillError(`the ${type} column ${name} cannot hold ${shown}`)
    },
  }
}
