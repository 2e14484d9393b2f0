import { readFileSync } from 'node:fs'
import { packageFile } from '../util/files.js'

/** An Avro schema, as parsed JSON. */
export type AvroSchema = string | readonly unknown[] | { readonly type: unknown; readonly [attribute: string]: unknown }

/** The package's own `schemas/NAME.avsc`. */
export function bundledSchema(name: string): AvroSchema {
  return JSON.parse(readFileSync(packageFile(`schemas/${name}.avsc`), 'utf8'))
}
