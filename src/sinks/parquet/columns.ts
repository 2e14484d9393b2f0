import type { ParquetType } from '../../api/output-files.js'
import { PingmillError } from '../../util/errors.js'
import { compareText } from '../../util/text.js'

export type Scalar = string | number | bigint | boolean

export interface SchemaElement {
  readonly name: string
  readonly type?: 'BOOLEAN' | 'INT32' | 'INT64' | 'DOUBLE' | 'BYTE_ARRAY'
  /** A timestamp is in microseconds, UTC. */
  readonly annotation?: 'STRING' | 'LIST' | 'DATE' | 'TIMESTAMP'
  readonly repetition?: 'REQUIRED' | 'OPTIONAL' | 'REPEATED'
  readonly children?: number
}

/** The first and last value in the years 1 to 9999, which are all that Python's `datetime` has. */
type Years = readonly [number | bigint, number | bigint]

/** How the single values of a column are stored. */
export interface ValueCodec<Value extends Scalar = Scalar> {
  readonly type: NonNullable<SchemaElement['type']>
  readonly annotation?: SchemaElement['annotation']
  readonly years?: Years
  /** The one form of a value that is stored, or undefined for a value of another type. */
  accept(value: unknown): Value | undefined
  /** Parquet's PLAIN encoding. */
  plain(values: readonly Value[]): Buffer
  /** Without it the column has no least and greatest value in its statistics. */
  compare?(a: Value, b: Value): number
}

export interface Column {
  readonly name: string
  readonly type: ParquetType
  readonly codec: ValueCodec
  readonly isNullable: boolean
  readonly isList: boolean
  /** From the column down to its values. */
  readonly schema: readonly SchemaElement[]
}

function fixedWidth<Value>(
  width: number,
  write: (bytes: Buffer, value: Value, at: number) => void,
): (values: readonly Value[]) => Buffer {
  return (values) => {
    const bytes = Buffer.allocUnsafe(width * values.length)
    for (let at = 0; at < values.length; at++) write(bytes, values[at], width * at)
    return bytes
  }
}

const text: ValueCodec<string> = {
  type: 'BYTE_ARRAY',
  annotation: 'STRING',
  accept: (value) => (typeof value === 'string' ? value : undefined),
  plain(values): Buffer {
    const bytes = Buffer.allocUnsafe(values.reduce((most, value) => most + 4 + 3 * value.length, 0))
    const end = values.reduce((at, value) => {
      const length = bytes.write(value, at + 4)
      return bytes.writeUInt32LE(length, at) + length
    }, 0)
    return bytes.subarray(0, end)
  },
  compare: compareText,
}

const boolean: ValueCodec<boolean> = {
  type: 'BOOLEAN',
  accept: (value) => (typeof value === 'boolean' ? value : undefined),
  plain(values): Buffer {
    const bits = Buffer.alloc(Math.ceil(values.length / 8))
    for (let at = 0; at < values.length; at++) if (values[at]) bits[at >> 3] |= 1 << (at & 7)
    return bits
  },
  compare: (a, b) => Number(a) - Number(b),
}

const int32: ValueCodec<number> = {
  type: 'INT32',
  accept: (value) => (typeof value === 'number' && (value | 0) === value ? value : undefined),
  plain: fixedWidth(4, (bytes, value, at) => bytes.writeInt32LE(value, at)),
  compare: (a, b) => a - b,
}

const int64: ValueCodec<number | bigint> = {
  type: 'INT64',
  accept(value): number | bigint | undefined {
    if (typeof value !== 'bigint' && !Number.isInteger(value)) return undefined
    if (Number.isSafeInteger(Number(value))) return Number(value)
    const large = BigInt(value as number | bigint)
    return BigInt.asIntN(64, large) === large ? large : undefined
  },
  plain: fixedWidth(8, (bytes, value, at) => bytes.writeBigInt64LE(BigInt(value), at)),
  compare: (a, b) => (a < b ? -1 : Number(a > b)),
}

const double: ValueCodec<number> = {
  type: 'DOUBLE',
  accept: (value) => (typeof value === 'number' ? value : undefined),
  plain: fixedWidth(8, (bytes, value, at) => bytes.writeDoubleLE(value, at)),
}

const date: ValueCodec<number> = { ...int32, annotation: 'DATE', years: [-719_162, 2_932_896] }
const timestamp: ValueCodec<number | bigint> = {
  ...int64,
  annotation: 'TIMESTAMP',
  years: [-62_135_596_800_000_000n, 253_402_300_799_999_999n],
}

/** A time that Python lacks becomes null, or in a column without nulls the nearest that it has. */
export function withinPythonsYears(time: unknown, [first, last]: Years, isNullable: boolean): unknown {
  if (typeof time !== 'bigint' && (typeof time !== 'number' || !Number.isInteger(time))) return time
  const given = time as bigint | number
  if (given >= first && given <= last) return time
  if (isNullable) return null
  return given < first ? first : last
}

const CODECS = new Map<string, ValueCodec>(
  Object.entries({ string: text, boolean, int32, int64, double, date, timestamp, 'int32[]': int32, 'string[]': text }),
)

export function parquetColumn(name: string, type: ParquetType): Column {
  const [isNullable, isList] = [type.endsWith('?'), type.includes('[]')]
  const codec = CODECS.get(isNullable ? type.slice(0, -1) : type)
  if (!codec)
    throw new PingmillError(`the column ${name} has the type ${type}; use one of ${[...CODECS.keys()].join(', ')}`)
  const repetition = isNullable ? 'OPTIONAL' : 'REQUIRED'
  const element = { type: codec.type, annotation: codec.annotation }
  const schema: SchemaElement[] = isList
    ? [
        { name, repetition, annotation: 'LIST', children: 1 },
        { name: 'list', repetition: 'REPEATED', children: 1 },
        { name: 'element', repetition: 'REQUIRED', ...element },
      ]
    : [{ name, repetition, ...element }]
  return { name, type, codec, isNullable, isList, schema }
}
