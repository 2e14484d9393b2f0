// Values that name their schema, so that a later format can read them with no pass over a store or a topic.

import { existsSync } from 'node:fs'
import { type AvroSchema, bundledSchema } from '../api/schema.js'
import { PingmillError } from '../util/errors.js'
import { packageFile } from '../util/files.js'
import { avroType, type Codec, codecFor } from './avro.js'

const EMPTY_FINGERPRINT = 0xc15d213aa4d7a795n

/** The marker, then the CRC-64-AVRO of the schema's canonical form. */
export function singleObjectHeader(schema: AvroSchema): Buffer {
  let fingerprint = EMPTY_FINGERPRINT
  for (const byte of Buffer.from(JSON.stringify(avroType(schema).schema()))) {
    fingerprint ^= BigInt(byte)
    for (let bit = 0; bit < 8; bit++) fingerprint = (fingerprint >> 1n) ^ (fingerprint & 1n ? EMPTY_FINGERPRINT : 0n)
  }
  const header = Buffer.from([0xc3, 0x01, ...Buffer.alloc(8)])
  header.writeBigUInt64LE(fingerprint, 2)
  return header
}

/**
 * For schemas/NAME.avsc, in Avro's single-object encoding. It also reads format 1's values, which on a topic have such a
 * header and in a store have none. If their schema was another, it is schemas/format-1/NAME.avsc, and each field that
 * it lacks takes its default.
 */
export function versionedCodec<Value>(name: string): Codec<Value> {
  const schema = bundledSchema(name)
  const codec = codecFor<Value>(schema)
  let header: Buffer | undefined
  let readFormat1: ((bytes: Buffer) => Value) | undefined
  return {
    encode(value): Buffer {
      header ??= singleObjectHeader(schema)
      return Buffer.concat([header, codec.encode(value)])
    },
    decode(bytes): Value {
      header ??= singleObjectHeader(schema)
      if (header.equals(bytes.subarray(0, header.length))) return codec.decode(bytes.subarray(header.length))
      readFormat1 ??= format1Reader(name, schema)
      try {
        return readFormat1(bytes)
      } catch (cause) {
        throw new PingmillError(
          `a ${name} record was written by a newer pingmill or another program; upgrade pingmill`,
          { cause },
        )
      }
    },
  }
}

function format1Reader<Value>(name: string, schema: AvroSchema): (bytes: Buffer) => Value {
  const written = existsSync(packageFile(`schemas/format-1/${name}.avsc`)) ? bundledSchema(`format-1/${name}`) : schema
  const header = singleObjectHeader(written)
  const type = avroType(schema)
  const resolver = type.createResolver(avroType(written))
  return (bytes) =>
    type.fromBuffer(bytes.subarray(header.equals(bytes.subarray(0, header.length)) ? header.length : 0), resolver)
}
