import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { days } from '../../src/engine/period.js'
import { generateLines } from '../../src/generate/generate.js'
import { windowNamed } from '../../src/kafka/mirror/layout.js'
import { CellReader, CellWriter } from '../../src/kafka/stages/cells.js'
import { BlockReader, BlockWriter, pingBlockCodec } from '../../src/kafka/stages/ping-blocks.js'
import { layoutOf } from '../../src/kafka/stages/ping-layout.js'
import { partitionOfText } from '../../src/kafka/stages/placement.js'
import { Decoder } from '../../src/ping/decoder.js'
import { field } from '../../src/ping/fields.js'
import { DEFAULT_LIMITS } from '../../src/ping/ping.js'
import { builtInTopologies } from '../../topologies/index.js'
import { mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const decode = (readers, lines) =>
  new Decoder(readers, DEFAULT_LIMITS).decode(lines.map((line) => ({ bytes: Buffer.from(line), origin: '' }))).pings

function throughBlocks(pings, written, running = written) {
  const read = []
  const reader = new BlockReader(layoutOf(written), layoutOf(running))
  for (const bytes of new BlockWriter(layoutOf(written)).pack(0, pings))
    reader.unpack(pingBlockCodec.decode(bytes), read)
  return read
}

test('each topology sees the same ping after a trip through a block', () => {
  const topologies = builtInTopologies()
  const pings = decode(topologies, [...generateLines({ clients: 300, dirty: true })])
  const views = (ping) => [ping.type, ping.clientId, ping.submitted, ...topologies.map((_, at) => ping.viewFor(at))]
  assert.ok(pings.length > 3000)
  assert.equal(throughBlocks(pings, topologies).map(views), pings.map(views))
})

test('any finite number survives', () => {
  const numbers = fc.array(fc.option(fc.oneof(fc.double({ noNaN: true }), fc.maxSafeInteger(), fc.nat())))
  const property = fc.property(numbers, (values) => {
    const writer = new CellWriter()
    for (const value of values) writer.number(value)
    const reader = new CellReader(writer.bytes, [])
    for (const value of values) assert.ok(reader.number() === value)
  })
  fc.assert(property, seeded(300))
})

test('a ping that was decoded before its topology changed keeps the fields that both read', () => {
  const reader = (name, fields) => ({ name, reads: [{ type: 'main' }], fields })
  const addons = (fields) => field.entries('environment.addons.activeAddons', field.object('', fields))
  const locale = field.text('environment.settings.locale')
  const before = [reader('mine', { locale, moved: locale, addons: addons({ type: field.text('type') }) })]
  const changed = { locale, moved: field.text('type'), list: field.items('a', field.text()) }
  const after = [
    reader('new', {}),
    reader('mine', { ...changed, addons: addons({ n: field.flag('n'), type: field.text('type') }) }),
  ]
  const [ping] = throughBlocks(
    decode(before, [JSON.stringify(mainPing('2017-01-02', { addons: ['x'] }))]),
    before,
    after,
  )
  const view = ping.viewFor(1)
  assert.equal(
    [view.locale, view.moved, view.list, view.addons],
    ['de', null, [], [['x', { n: null, type: 'extension' }]]],
  )
  assert.is(ping.viewFor(0), undefined)
})

test('clients are placed by FNV-1a, which stored state depends on', () => {
  // The published test vectors of the 32-bit hash.
  assert.is(partitionOfText('a', 1000), (0xe40c292c >>> 8) % 1000)
  assert.is(partitionOfText('foobar', 1000), (0xbf9cf968 >>> 8) % 1000)
})

test('the name of any window gives its first day back', () => {
  const property = fc.property(fc.integer({ min: -3_999_999, max: 3_999_999 }), (day) => {
    assert.is(windowNamed(days().nameOf(day)), day)
    assert.is(windowNamed(`${days().nameOf(day)}-${days().nameOf(day + 6)}`), day)
  })
  fc.assert(property, seeded(500))
})

test.run()
