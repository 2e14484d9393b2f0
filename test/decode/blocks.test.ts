import { deepStrictEqual } from 'node:assert'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { BlockEncoder } from '../../src/decode/block-encoder.js'
import { sectionsAcross, sectionsOf } from '../../src/decode/block-schema.js'
import { clientsOf, SortedBlock, sortedByClient } from '../../src/decode/by-client.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const reader = (name, fields) => ({ name, reads: [{ type: 'main' }], fields })
const recordsOf = (pings) => pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)) }))

function throughBlock(pings, written, running = written) {
  const [{ blocks }] = new BlockEncoder(written, DEFAULT_LIMITS).encodeAll(recordsOf(pings), { keepOrder: true })
  return DecodedPing.allIn(blocks.get(0), sectionsAcross(written, running))
}

test('any finite number survives', () => {
  const edges = fc.constantFrom(
    125,
    126,
    16_381,
    16_382,
    99_999_999,
    100_000_000,
    2 ** 30 - 3,
    2 ** 30 - 2,
    2 ** 31,
    -1,
  )
  const number = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), fc.maxSafeInteger(), fc.nat(), edges)
  const numbers = fc.sample(number, seeded(2000))
  const fields = { numbers: field.items('numbers', field.number()) }
  const [ping] = throughBlock([{ ...mainPing('2017-01-02'), numbers }], [reader('any', fields)])
  deepStrictEqual(ping.viewFor(0).numbers, JSON.parse(JSON.stringify(numbers)))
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
  const start = fc.constantFrom('', 'x'.repeat(14), 'x'.repeat(31))
  const id = fc.tuple(start, fc.string({ unit: letter, minLength: 1, maxLength: 6 })).map((parts) => parts.join(''))
  const clients = fc.array(id, { minLength: 1, maxLength: 60, size: 'max' })
  const readers = [reader('any', {})]
  const encoder = new BlockEncoder(readers, DEFAULT_LIMITS)
  const sections = sectionsOf(readers)
  const property = fc.property(clients, (ids) => {
    const pings = ids.map((client, at) => mainPing('2017-01-02', { client, document: `${at}` }))
    const blockOf = (keepOrder) => encoder.encodeAll(recordsOf(pings), { keepOrder })[0].blocks.get(0)
    const expected = [...new Set(ids)]
      .sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
      .map((client) => ids.flatMap((id, at) => (id === client ? [[client, `${at}`]] : [])))
    for (const list of [DecodedPing.allIn(blockOf(true), sections), new SortedBlock(blockOf(false), sections)]) {
      const gathered = [...clientsOf(sortedByClient([list]))]
      assert.equal(
        gathered.map((own) => own.map(({ clientId, documentId }) => [clientId, documentId])),
        expected,
      )
    }
  })
  fc.assert(property, seeded(100))
})

test('each block has its own pings and their texts, however many texts and partitions there are', () => {
  const readers = [reader('any', { texts: field.items('texts', field.text()) })]
  // The kernel remembers codes in a table, in which these two partitions meet.
  const partitions = { a: 0, b: 1, c: 2 ** 16 }
  const encoder = new BlockEncoder(readers, DEFAULT_LIMITS, (client) => partitions[client])
  const texts = Array.from({ length: 10_000 }, (_, n) => `text ${n}`)
  for (const clients of ['acba', 'cab']) {
    const sent = [...clients].map((client, at) => ({ client, texts: texts.slice(at).reverse() }))
    const pings = sent.map(({ client, texts }) => ({ ...mainPing('2017-01-02', { client }), texts }))
    const [{ blocks }] = encoder.encodeAll(recordsOf(pings), {})
    for (const [client, partition] of Object.entries(partitions)) {
      deepStrictEqual(
        DecodedPing.allIn(blocks.get(partition), sectionsOf(readers)).map((ping) => ping.viewFor(0).texts),
        sent.filter((ping) => ping.client === client).map(({ texts }) => texts),
      )
    }
    texts.reverse()
  }
})

test('a ping whose fields would overflow the blocks is too large, and those around it are whole', () => {
  const fields = { locale: field.text('environment.settings.locale'), all: field.items('all', field.number()) }
  const readers = Array.from({ length: 40 }, (_, n) => reader(`reader-${n}`, fields))
  const inLocale = (locale) => mainPing('2017-01-02', { client: 'ann', document: 'same', locale })
  const pings = [inLocale('de'), { ...inLocale('fr'), all: Array(12_000).fill(0.5) }, inLocale('it')]
  const encoder = new BlockEncoder(readers, { ...DEFAULT_LIMITS, maxRecordBytes: 100_000 })
  const [{ blocks, rejected }] = encoder.encodeAll(recordsOf(pings), {})
  assert.equal(
    rejected.map(({ index, reason }) => [index, reason]),
    [[1, 'too-large']],
  )
  assert.equal(
    DecodedPing.allIn(blocks.get(0), sectionsOf(readers)).map((ping) => ping.viewFor(39).locale),
    ['de', 'it'],
  )
})

test.run()
