import { codecFor } from '../../src/state/avro.js'
import { singleObjectHeader } from '../../src/state/versioned.js'

/** A value as a table's topic has it: Avro, after the header that names its schema. */
export const avroValue = (schema, value, header = singleObjectHeader(schema)) =>
  Buffer.concat([header, codecFor(schema).encode(value)])
