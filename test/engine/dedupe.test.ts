import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DOCUMENTS_IN_A_CLIENT } from '../../src/engine/dedupe.js'
import { deletionRequest, mainPing, withTables } from '../support/main-pings.js'

const copyAt = (at, changes = {}) => mainPing(at, { document: 'same', ...changes })
const countsAfter = (pings) => withTables(pings, ({ counts }) => [counts.accepted, counts.duplicates, counts.ignored])

test('the first copy in input order is the one that counts', async () => {
  await withTables([copyAt('2017-01-03', { length: 1 }), copyAt('2017-01-02', { length: 2 })], async (driver) => {
    assert.is((await driver.rows('client-weeks'))[0].seconds, 1)
    assert.is(driver.counts.duplicates, 1)
  })
})

test('a copy is a duplicate for 28 days and no longer', async () => {
  assert.equal(await countsAfter([copyAt('2017-01-01'), copyAt('2017-01-29')]), [1, 1, 0])
  assert.equal(await countsAfter([copyAt('2017-01-01'), copyAt('2017-01-29T00:00:00.001Z')]), [2, 0, 0])
})

for (const [client, earlierIds] of [
  ['a new client', 0],
  ['a client with more ids than its record holds', DOCUMENTS_IN_A_CLIENT],
]) {
  test(`the 28 days reach both back and forward from the first copy, for ${client}`, async () => {
    const earlier = Array.from({ length: earlierIds }, () => mainPing('2017-02-01'))
    await withTables(earlier, async (driver) => {
      for (const [at, isDuplicate] of [
        ['2017-01-03T23:59:59.999Z', false],
        ['2017-01-04', true],
        ['2017-03-01', true],
        ['2017-03-01T00:00:00.001Z', false],
      ]) {
        const before = driver.counts.duplicates
        await driver.send(mainPing('2017-02-01', { document: at }))
        await driver.send(mainPing(at, { document: at }))
        assert.is(driver.counts.duplicates - before, Number(isDuplicate), at)
      }
    })
  })
}

test('reading two far-apart copies again accepts neither', async () => {
  const copies = [copyAt('2017-01-01'), copyAt('2017-03-01')]
  assert.equal(await countsAfter([...copies, ...copies]), [2, 2, 0])
})

test('a client with more ids than its record holds has all of them remembered', async () => {
  const pings = Array.from({ length: DOCUMENTS_IN_A_CLIENT + 5 }, () => mainPing('2017-01-01'))
  const farCopy = { ...pings.at(-1), submission_timestamp: '2017-03-01T00:00Z' }
  assert.equal(await countsAfter([...pings, farCopy, ...pings, farCopy]), [pings.length + 1, pings.length + 1, 0])
})

test('two clients may use one document id, whatever their own ids hold', async () => {
  const clients = ['a', 'a\u0000', 'a\u0000\u0000same', 'a\u0001']
  assert.equal(await countsAfter(clients.map((client) => copyAt('2017-01-01', { client }))), [4, 0, 0])
})

test('a deletion request empties every table of its client, and what follows is ignored', async () => {
  const pings = [
    mainPing('2017-01-02', { addons: ['a'] }),
    deletionRequest('2017-01-03', 'client'),
    mainPing('2017-01-04'),
  ]
  await withTables(pings, async (driver) => {
    assert.equal(driver.counts, { read: 3, accepted: 2, duplicates: 0, ignored: 1, rejected: 0 })
    for (const table of [
      'churn',
      'client-weeks',
      'locale-addons',
      'client-profiles',
      'addon-aggregates',
      'addon-okrs',
    ]) {
      assert.equal(await driver.rows(table), [], table)
    }
    assert.equal(await driver.files(), {})
  })
})

test.run()
