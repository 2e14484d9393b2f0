import avro from 'avsc'
import type { AvroSchema } from '../api/schema.js'
import { type Reader, readerFor } from './avro-reader.js'
import { type Writer, writerFor } from './avro-writer.js'

export interface Codec<Value> {
  encode(value: Value): Buffer
  decode(bytes: Buffer): Value
}

export interface AvroCodec<Value> extends Codec<Value> {
  /** For bytes that may go on after the value. `offset` is where it ends. */
  decodeFirst(bytes: Buffer): { value: Value; offset: number }
}

/** avsc's own `long` throws near 2^53. This one takes a number or a bigint, and gives a bigint only where it must. */
const exactLong = avro.types.LongType.__with({
  fromBuffer(bytes: Buffer): number | bigint {
    const approximate = bytes.readInt32LE(4) * 2 ** 32 + bytes.readUInt32LE(0)
    return Number.isSafeInteger(approximate) ? approximate : bytes.readBigInt64LE()
  },
  toBuffer(value: number | bigint): Buffer {
    const bytes = Buffer.allocUnsafe(8)
    bytes.writeBigInt64LE(BigInt(value))
    return bytes
  },
  fromJSON: Number,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint' || Number.isInteger(value),
  compare: (a: number | bigint, b: number | bigint) => Number(a > b) - Number(a < b),
})

export function avroType(schema: AvroSchema, wrapUnions: false | 'auto' = false): avro.Type {
  const typeHook = (part: avro.Schema): avro.Type | undefined =>
    part === 'long' || (part as { type?: unknown } | null)?.type === 'long' ? exactLong : undefined
  const options = { wrapUnions, omitRecordMethods: true, typeHook }
  return avro.Type.forSchema(schema as avro.Schema, options)
}

/** The class of what `subarray` gives. Making one directly skips the slow getters of its memory and offset. */
const BufferView = Reflect.get(Buffer, Symbol.species) as new (
  memory: ArrayBufferLike,
  start: number,
  length: number,
) => Buffer

const SLAB_BYTES = 256 << 10
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES)
let slabMemory = slab.buffer
let slabView = new DataView(slabMemory)
let slabUsed = 0

/** Values share slabs, because allocating a buffer for each costs more than encoding it. */
function encodeOnSlab(type: avro.Type, write: Writer, value: unknown): Buffer {
  let end = write(value, slab, slabView, slabUsed)
  if (end < 0) end = type.encode(value, slab, slabUsed)
  // avsc gives the number of bytes that were missing, negated.
  if (end < 0) end = slab.length - end
  if (end > slab.length) {
    slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, end - slabUsed))
    slabMemory = slab.buffer
    slabView = new DataView(slabMemory)
    slabUsed = 0
    return encodeOnSlab(type, write, value)
  }
  const bytes = new BufferView(slabMemory, slabUsed, end - slabUsed)
  slabUsed = end
  return bytes
}

/** Compiles the schema on first use, so that a command pays only for the schemas that it meets. */
export function codecFor<Value>(schema: AvroSchema): AvroCodec<Value> {
  let type: avro.Type | undefined
  let writer: Writer | undefined
  let reader: Reader | undefined
  return {
    encode(value: Value): Buffer {
      type ??= avroType(schema)
      writer ??= writerFor(type)
      return encodeOnSlab(type, writer, value)
    },
    decode(bytes: Buffer): Value {
      type ??= avroType(schema)
      reader ??= readerFor(type)
      const found = reader(bytes)
      return found?.offset === bytes.length ? (found.value as Value) : type.fromBuffer(bytes)
    },
    decodeFirst(bytes: Buffer): { value: Value; offset: number } {
      type ??= avroType(schema)
      reader ??= readerFor(type)
      const found = reader(bytes) ?? type.decode(bytes)
      if (found.offset < 0) throw new Error('truncated buffer')
      return found as { value: Value; offset: number }
    },
  }
}

const countCodec: Codec<number> = codecFor('int')

/** An array of items that are encoded already: their count, the items and a zero. */
export function avroArrayOf(items: readonly Buffer[]): Buffer {
  const end = countCodec.encode(0)
  return items.length === 0 ? end : Buffer.concat([countCodec.encode(items.length), ...items, end])
}
