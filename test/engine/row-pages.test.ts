import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { clientTable, days } from '../../src/api/index.js'
import { storeRows } from '../../src/engine/row-pages.js'
import { valueCodec } from '../../src/engine/tables.js'
import { run } from '../../src/run.js'
import { under } from '../../src/state/keys.js'
import { Store } from '../../src/state/store.js'
import { TableView } from '../../src/tasks/table-view.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { entriesOfState, linesFile, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { seeded } from '../support/seeded.js'

const isPage = (key) => /^r\0[^\0]+\0\0/.test(key)

/** Their order as UTF-8 is not their order in JavaScript, and some need escapes in a key. */
const PREFIXES = ['a\u0000', 'a\u0001', 'b', '\ufffd', '😀']
const keyAt = (place, perPing) => {
  const client_id = `${PREFIXES[Math.floor(place / 100)]}${String(perPing ? place >> 1 : place).padStart(3, '0')}`
  return perPing ? { client_id, document_id: place % 2 ? 'x' : '' } : { client_id }
}

/** Some neighbouring rows are set or removed. Values are long, so that a few dozen fill a page. */
const stretch = fc.record({
  start: fc.nat(399),
  length: fc.oneof(fc.nat(3), fc.integer({ min: 32, max: 100 })),
  removes: fc.constantFrom(false, false, true),
})
const commit = fc.record({ window: fc.nat(1), stretches: fc.array(stretch, { maxLength: 3 }) })

test('after any commits a table has the last value of each row, in order, and no trace of a removed one', async () => {
  const store = await Store.open(scratch())
  let [tables, pagesSeen] = [0, 0]
  const property = fc.asyncProperty(fc.array(commit, { maxLength: 6 }), fc.boolean(), async (commits, perPing) => {
    const table = clientTable({ name: `t${tables++}`, schema: 'string', record: (text) => text })
    const view = new TableView(store, [{ period: days(), tables: [table], outputs: [{ reads: [table] }] }])
    const expected = [[], []]
    for (const [number, { window, stretches }] of commits.entries()) {
      const changes = stretches.flatMap(({ start, length, removes }, turn) =>
        Array.from({ length }, (_, offset) => {
          const place = start + length - 1 - offset
          const row = { window, key: keyAt(place, perPing), value: `<${window} ${place}>${number} ${turn}`.padEnd(500) }
          expected[window][place] = removes ? undefined : row
          return { ...row, value: removes ? null : valueCodec(table).encode(row.value) }
        }),
      )
      await store.atomically((writer) => storeRows(store, table, changes, writer), { sync: false })
    }

    assert.equal(await view.rows(table, 0, 2).toArray(), expected.flat().filter(Boolean))
    assert.equal(await view.rows(table, 1, 2).toArray(), expected[1].filter(Boolean))
    for await (const entries of store.scan(under(`r\0${table.name}`))) {
      for (const [key, bytes] of entries) {
        if (isPage(key)) pagesSeen++
        for (const [, window, place] of String(bytes).matchAll(/<(\d) (\d+)>/g)) assert.ok(expected[window][place])
      }
    }
  })
  await fc.assert(property, seeded(60)).finally(() => store.close())
  assert.ok(pagesSeen > 30)
})

test('rows in pages are corrected, deleted and expired', async () => {
  const places = () => ({ out: join(scratch(), 'out'), state: join(scratch(), 'state'), tables: ['addon-aggregates'] })
  const [stepwise, atOnce] = [places(), places()]
  const runOn = (pings, options) => run({ inputs: [linesFile(pings)], retention: 5, ...options })
  const pingsAt = (at) => Array.from({ length: 50 }, (_, n) => mainPing(at, { client: `c${n + 10}`, addons: ['a'] }))
  const correction = mainPing('2017-01-02T23:00Z', { client: 'c20', addons: ['b'] })
  const pageKeys = async () => (await entriesOfState(stepwise.state)).map(([key]) => key).filter(isPage)

  await runOn(pingsAt('2017-01-02'), stepwise)
  const [page] = await pageKeys()
  assert.match(page, /c59$/)
  await runOn([correction, deletionRequest('2017-01-03', 'c59')], stepwise)
  await runOn([...pingsAt('2017-01-02').slice(0, -1), correction], atOnce)
  assert.equal(tableDigests(stepwise.out), tableDigests(atOnce.out))
  const traces = (await entriesOfState(stepwise.state)).filter((entry) => entry.join().includes('c59'))
  assert.equal(traces.length, 1)

  await runOn(pingsAt('2017-02-01'), stepwise)
  assert.equal((await pageKeys()).length, 1)
  assert.not.ok((await pageKeys())[0].startsWith(page.slice(0, -3)))
})

test.run()
