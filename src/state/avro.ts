import { readFileSync } from 'node:fs'
import avro from 'avsc'
import { packageFile } from '../package-files.js'

/** An Avro schema, as parsed JSON. */
export type AvroSchema = string | readonly unknown[] | { readonly type: unknown; readonly [attribute: string]: unknown }

export interface Codec<Value> {
  encode(value: Value): Buffer
  decode(bytes: Buffer): Value
}

/** The package's own `schemas/NAME.avsc`. */
export function bundledSchema(name: string): AvroSchema {
  return JSON.parse(readFileSync(packageFile(`schemas/${name}.avsc`), 'utf8'))
}

export function avroType(schema: AvroSchema): avro.Type {
  return avro.Type.forSchema(schema as avro.Schema, { wrapUnions: false, omitRecordMethods: true })
}

/** Compiles the schema on first use, so that a command pays only for the schemas that it meets. */
export function codecFor<Value>(schema: AvroSchema): Codec<Value> {
  let compiled: avro.Type | undefined
  const type = (): avro.Type => (compiled ??= avroType(schema))
  return { encode: (value) => type().toBuffer(value), decode: (bytes) => type().fromBuffer(bytes) }
}
