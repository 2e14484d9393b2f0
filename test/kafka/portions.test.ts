import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { BlockEncoder } from '../../src/decode/block-encoder.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { portionsOf, restOf } from '../../src/runtime/kafka/portions.js'
import { mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const schema = [{ name: 'any', reads: [{ type: 'main' }], fields: {} }]
const encoder = new BlockEncoder(schema, DEFAULT_LIMITS)

function blockOf(clients, offset) {
  const pings = clients.map((client, at) => mainPing('2017-01-02', { client, document: `${offset}-${at}` }))
  const records = pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)) }))
  const { strings, pings: bytes } = encoder.encodeAll(records, {})[0].blocks.get(0)
  return { strings, pings: Buffer.from(bytes) }
}

const gathered = (blocks, folded) =>
  blocks.map(({ strings, pings }, offset) => ({ schema, strings, ...restOf(pings, offset, folded) }))
const pingsIn = (blocks) =>
  blocks.flatMap((block) => DecodedPing.allIn(block, []).map(({ clientId, documentId }) => [clientId, documentId]))
const byClient = (pings) => pings.toSorted(([a], [b]) => a.localeCompare(b))

const clients = fc.array(fc.constantFrom(...'abcdefgh'), { minLength: 1, maxLength: 8 })
const topics = fc.array(clients, { minLength: 1, maxLength: 6 }).map((lists) => lists.map(blockOf))

test('portions have every ping once, and all of a client in one of them', () => {
  const property = fc.property(topics, fc.integer({ min: 1, max: 6 }), (blocks, size) => {
    const portions = portionsOf(gathered(blocks, []), size).map((portion) => pingsIn(portion.blocks))
    assert.equal(byClient(portions.flat()), byClient(pingsIn(blocks)))
    const met = portions.flatMap((pings) => [...new Set(pings.map(([client]) => client))])
    assert.is(met.length, new Set(met).size)
    for (const pings of portions.slice(0, -1)) assert.ok(pings.length >= size)
    assert.ok(portions.at(-1).length < 2 * size)
  })
  fc.assert(property, seeded(100))
})

test("a task that is killed after each portion folds every ping once, in its client's order", () => {
  const property = fc.property(topics, fc.integer({ min: 1, max: 6 }), (blocks, size) => {
    const pings = []
    for (let folded = []; folded; ) {
      const [first] = portionsOf(gathered(blocks, folded), size)
      pings.push(...pingsIn(first.blocks))
      folded = first.folded
    }
    assert.equal(byClient(pings), byClient(pingsIn(blocks)))
  })
  fc.assert(property, seeded(100))
})

test('another block at the offset of one that was folded in part is taken whole', () => {
  const [{ folded }] = portionsOf(gathered([blockOf(['a', 'b', 'c'], 0)], []), 1)
  const other = [blockOf(['a', 'b', 'd'], 0)]
  assert.is(folded.length, 1)
  assert.equal(pingsIn(gathered(other, folded)), pingsIn(other))
})

test.run()
