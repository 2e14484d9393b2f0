import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { FieldReader, FieldWriter, LONGEST_FIELD } from '../../src/decode/block.js'
import { BlockEncoder } from '../../src/decode/block-encoder.js'
import { sectionsAcross } from '../../src/decode/block-schema.js'
import { clientsOf, sortedByClient } from '../../src/decode/by-client.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const reader = (name, fields) => ({ name, reads: [{ type: 'main' }], fields })

function throughBlock(pings, written, running = written) {
  const records = pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)) }))
  const [{ blocks }] = new BlockEncoder(written, DEFAULT_LIMITS).encodeAll(records, { keepOrder: true })
  return DecodedPing.allIn(blocks.get(0), sectionsAcross(written, running))
}

test('any finite number survives', () => {
  const numbers = fc.array(fc.option(fc.oneof(fc.double({ noNaN: true }), fc.maxSafeInteger(), fc.nat())))
  const property = fc.property(numbers, (values) => {
    const writer = new FieldWriter()
    writer.makeRoom(values.length * LONGEST_FIELD)
    for (const value of values) writer.number(value)
    const cells = new FieldReader(writer.bytes, 0, [])
    for (const value of values) assert.ok(cells.number() === value)
  })
  fc.assert(property, seeded(300))
})

test('a ping that was decoded before its topology changed keeps the fields that both read', () => {
  const addons = (fields) => field.entries('environment.addons.activeAddons', field.object('', fields))
  const locale = field.text('environment.settings.locale')
  const before = [reader('mine', { locale, moved: locale, addons: addons({ type: field.text('type') }) })]
  const changed = { locale, moved: field.text('type'), list: field.items('a', field.text()) }
  const after = [
    reader('new', {}),
    reader('mine', { ...changed, addons: addons({ n: field.flag('n'), type: field.text('type') }) }),
  ]
  const [ping] = throughBlock([mainPing('2017-01-02', { addons: ['x'] })], before, after)
  const view = ping.viewFor(1)
  assert.equal(
    [view.locale, view.moved, view.list, view.addons],
    ['de', null, [], [['x', { n: null, type: 'extension' }]]],
  )
  assert.is(ping.viewFor(0), undefined)
})

test('pings are gathered by client, in the order of the UTF-8 of their ids, and stay in input order', () => {
  const letter = fc.constantFrom('a', 'b', '\u0000', 'é', '\uffee', '😀')
  const clients = fc.array(fc.string({ unit: letter, minLength: 1, maxLength: 6 }), { minLength: 1, maxLength: 60 })
  const property = fc.property(clients, (ids) => {
    const pings = ids.map((client, at) => mainPing('2017-01-02', { client, document: `${at}` }))
    const gathered = [...clientsOf(sortedByClient([throughBlock(pings, [reader('any', {})])]))]
    const expected = [...new Set(ids)]
      .sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
      .map((client) => ids.flatMap((id, at) => (id === client ? [[client, `${at}`]] : [])))
    assert.equal(
      gathered.map((own) => own.map(({ clientId, documentId }) => [clientId, documentId])),
      expected,
    )
  })
  fc.assert(property, seeded(100))
})

test.run()
