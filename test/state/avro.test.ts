import { deepStrictEqual } from 'node:assert'
import { readdirSync } from 'node:fs'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { bundledSchema } from '../../src/api/schema.js'
import { avroType, codecFor } from '../../src/state/avro.js'
import { packageFile } from '../../src/util/files.js'
import { seeded } from '../support/seeded.js'

const SCHEMA_FILES = readdirSync(packageFile('schemas'), { recursive: true }).filter((name) => name.endsWith('.avsc'))

function valuesOf(type) {
  const makers = {
    null: () => fc.constant(null),
    boolean: fc.boolean,
    int: fc.integer,
    'abstract:long': () => fc.oneof(fc.integer(), fc.maxSafeInteger(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
    float: () => fc.float({ noNaN: true }),
    double: () => fc.double({ noNaN: true }),
    string: () => fc.oneof(fc.string({ maxLength: 70, size: 'max' }), fc.string({ unit: 'binary' })),
    bytes: () => fc.uint8Array().map(Buffer.from),
    enum: () => fc.constantFrom(...type.symbols),
    array: () => fc.array(valuesOf(type.itemsType), { maxLength: 3 }),
    map: () => fc.dictionary(fc.constantFrom('a', 'b'), valuesOf(type.valuesType)),
    record: () => fc.record(Object.fromEntries(type.fields.map((field) => [field.name, valuesOf(field.type)]))),
    'union:unwrapped': () => fc.oneof(...type.types.map(valuesOf)),
  }
  return makers[type.typeName]()
}

test("for every schema, a codec writes avsc's own bytes", () => {
  for (const file of SCHEMA_FILES) {
    const schema = bundledSchema(file.replace('.avsc', ''))
    const [type, codec] = [avroType(schema), codecFor(schema)]
    fc.assert(
      fc.property(valuesOf(type), (value) => codec.encode(value).equals(type.toBuffer(value))),
      seeded(60),
    )
  }
})

test('for every schema, a codec reads what avsc does, and refuses the damage that avsc refuses', () => {
  const outcomeOf = (decode) => {
    try {
      return structuredClone(decode())
    } catch {
      return 'refused'
    }
  }
  for (const file of SCHEMA_FILES) {
    const schema = bundledSchema(file.replace('.avsc', ''))
    const [type, codec] = [avroType(schema), codecFor(schema)]
    const property = fc.property(valuesOf(type), fc.nat(), (value, cut) => {
      const whole = type.toBuffer(value)
      assert.is.not(
        outcomeOf(() => codec.decode(whole)),
        'refused',
      )
      for (const bytes of [whole, whole.subarray(0, cut % whole.length), Buffer.concat([whole, Buffer.of(0)])]) {
        deepStrictEqual(
          outcomeOf(() => codec.decode(bytes)),
          outcomeOf(() => type.fromBuffer(bytes)),
        )
      }
      deepStrictEqual(
        outcomeOf(() => codec.decodeFirst(Buffer.concat([whole, whole]))),
        outcomeOf(() => ({ value: type.fromBuffer(whole), offset: whole.length })),
      )
      assert.throws(() => codec.decodeFirst(whole.subarray(0, cut % whole.length)))
    })
    fc.assert(property, seeded(60))
  }
})

test('a long is exact over its whole range', () => {
  const codec = codecFor(['null', { type: 'long', logicalType: 'timestamp-micros' }])
  for (const value of [-1, 2 ** 52 - 1, -(2 ** 52), 1 - 2 ** 53, 2n ** 53n + 1n, -(2n ** 63n)])
    assert.is(codec.decode(codec.encode(value)), value)
})

test('values stay whole across slabs, and one may be larger than a slab', () => {
  const codec = codecFor({ type: 'array', items: 'string' })
  const values = [90_000, 90_000, 90_000, 700_000, 3].map((length) => ['é'.repeat(length), 'short'])
  assert.equal(values.map(codec.encode).map(codec.decode), values)
})

test('a value that does not fit is refused, and a recursive schema or a default still works', () => {
  assert.throws(() => codecFor('int').encode(2 ** 31), /invalid "int"/)
  assert.throws(() => codecFor({ type: 'array', items: 'string' }).encode([null]), /invalid "string"/)
  const chain = codecFor({
    type: 'record',
    name: 'Link',
    fields: [{ name: 'next', type: ['null', 'Link'], default: null }],
  })
  assert.is(chain.decode(chain.encode({ next: {} })).next.next, null)
})

test.run()
