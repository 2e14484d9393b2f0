import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { sectionsOf } from '../../src/decode/block-schema.js'
import { DecodePool } from '../../src/decode/decode-pool.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { pingBlockCodec } from '../../src/runtime/kafka/blocks.js'
import { pingBlockPool } from '../../src/runtime/kafka/stages/ping-block-pool.js'
import { mainLine } from './records.js'

const topologies = [{ name: 'notes', reads: [{ type: 'main' }], fields: { note: field.text('note') }, fold() {} }]
const setup = { topologies, limits: DEFAULT_LIMITS }
const recordsOf = (lines) => lines.map((line, at) => ({ bytes: Buffer.from(line), origin: `line ${at + 1}` }))
const from = (clientId, more) => mainLine(`document-${clientId}`, { clientId, ...more })
const clientsIn = (block) => DecodedPing.allIn(block, sectionsOf(topologies)).map(({ clientId }) => clientId)

for (const threads of [0, 2]) {
  test(`with ${threads} threads, each record is a ping, rejected or ignored`, async () => {
    const pool = new DecodePool({ ...setup, threads })
    const records = recordsOf([from('b'), 'junk', from('a'), from('c', { type: 'crash' })])
    const [[sorted], [inOrder], [late]] = await Promise.all([
      pool.decode(records),
      pool.decode(records, { keepOrder: true }),
      pool.decode(records, { lateBefore: Date.now() * 1000 }),
    ]).finally(() => pool.close())

    assert.equal(clientsIn(sorted.blocks.get(0)), ['a', 'b'])
    assert.equal(clientsIn(inOrder.blocks.get(0)), ['b', 'a'])
    assert.equal(sorted.rejected, [
      { reason: 'not-json', index: 1, bytes: new TextEncoder().encode('junk'), origin: 'line 2' },
    ])
    assert.equal([sorted.times.length, [...sorted.ignored.values()]], [2, [1]])
    assert.equal(
      late.rejected.map(({ reason }) => reason),
      ['late', 'not-json', 'late'],
    )
  })
}

test('of the pings of a block that is too large for its topic, only the one to blame is rejected', async () => {
  const pool = pingBlockPool(setup, { partitions: 1, maxRecordBytes: 1 << 20 })
  const records = recordsOf([from('a'), from('b'), from('c', { note: 'x'.repeat(3 << 19) }), 'junk', from('d')])
  const batches = await pool.decode(records, { source: 7 }).finally(() => pool.close())
  const blocks = batches
    .flatMap(({ blocks }) => [...blocks.values()])
    .map((value) => pingBlockCodec.decode(Buffer.from(value)))

  assert.equal(blocks.flatMap(clientsIn), ['a', 'b', 'd'])
  assert.ok(blocks.every(({ source }) => source === 7))
  const rejected = batches.flatMap(({ rejected }) => rejected).map(({ origin, reason }) => `${origin} ${reason}`)
  assert.equal(rejected, ['line 3 too-large', 'line 4 not-json'])
})

test('closing a pool fails what it has not decoded yet', async () => {
  const pool = new DecodePool({ ...setup, threads: 1 })
  const decode = () => pool.decode(recordsOf([from('a')])).catch((error) => error.message)
  const [unfinished] = await Promise.all([decode(), pool.close()])
  assert.equal([unfinished, await decode()], Array(2).fill('the worker pool is closed'))
})

test.run()
