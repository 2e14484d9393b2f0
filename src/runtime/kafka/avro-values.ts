import type avro from 'avsc'
import type { AvroSchema } from '../../api/schema.js'
import { avroType } from '../../state/avro.js'
import { headerOf } from '../../state/avro-header.js'
import { causeOf, PingmillError } from '../../util/errors.js'

type SchemaLookup = (header: Buffer) => Promise<AvroSchema | undefined> | AvroSchema | undefined

/** Looks each schema up once, in `prepare`, so that `decode` is quick and synchronous. */
export class ValueDecoder<Value = unknown> {
  readonly #lookUp: SchemaLookup
  readonly #known: { header: Buffer; type: avro.Type }[] = []

  constructor(lookUp: SchemaLookup) {
    this.#lookUp = lookUp
  }

  /** Says whether every schema that the values name was found. */
  async prepare(records: readonly { readonly value: Buffer | null }[]): Promise<boolean> {
    const unknown = new Set<string>()
    for (const { value } of records) {
      const header = value && !this.#find(value) ? headerOf(value) : undefined
      if (!header || unknown.has(header.toString('hex'))) continue
      const schema = await this.#lookUp(header)
      if (schema) this.#known.push({ header: Buffer.from(header), type: avroType(schema) })
      else unknown.add(header.toString('hex'))
    }
    return unknown.size === 0
  }

  decode(value: Buffer): Value {
    const known = this.#find(value)
    if (!known) throw new PingmillError(`a value names an unknown schema (${value.toString('hex', 0, 10)})`)
    try {
      const decoded = known.type.decode(value, known.header.length)
      if (decoded.offset !== value.length) throw new Error('its length is wrong')
      return decoded.value
    } catch (error) {
      throw new PingmillError(`a value does not follow its schema: ${causeOf(error)}`)
    }
  }

  #find(value: Buffer): { header: Buffer; type: avro.Type } | undefined {
    search: for (const known of this.#known) {
      for (let at = 0; at < known.header.length; at++) if (value[at] !== known.header[at]) continue search
      return known
    }
    return undefined
  }
}
