import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { spansOf } from '../../src/engine/carry-over.js'
import { clientTable, days, defineTopology, field, groupTable, TestDriver } from '../../src/index.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

test('in every window, the span that stands is the best state of the last few', () => {
  const history = fc.uniqueArray(fc.record({ window: fc.integer({ min: -10, max: 30 }), state: fc.nat(9) }), {
    selector: ({ window }) => window,
  })
  fc.assert(
    fc.property(history, fc.integer({ min: 1, max: 12 }), (states, days) => {
      const spans = spansOf(
        states.toSorted((a, b) => a.window - b.window),
        days,
        Math.max,
      )
      for (let window = -12; window < 45; window++) {
        const alive = states
          .filter((each) => each.window <= window && window < each.window + days)
          .map(({ state }) => state)
        const standing = spans.filter(({ from, until }) => from <= window && window < until).map(({ state }) => state)
        assert.equal(standing, alive.length > 0 ? [Math.max(...alive)] : [])
      }
    }),
    { seed: 7, numRuns: 500 },
  )
})

const DAYS_CARRIED = 4
const dateOf = (day) => `2017-01-${String(day).padStart(2, '0')}`

/** A client's state is its longest subsession of the day, and the longest of the last few days stands. */
function longest(labelOf) {
  const counting = { by: ['label'], sums: ['clients'], contributes: (n) => [[{ label: labelOf(n) }, { clients: 1 }]] }
  return defineTopology({
    name: 'longest',
    reads: [{ type: 'main' }],
    fields: { length: field.integer('payload.info.subsessionLength') },
    period: days(),
    state: 'long',
    fold: (kept = 0, ping) => Math.max(kept, ping.length),
    carryOver: { windows: DAYS_CARRIED, prefer: Math.max },
    tables: [
      groupTable({ name: 'standing', carried: true, ...counting }),
      groupTable({ name: 'daily', ...counting }),
      clientTable({
        name: 'latest',
        carried: true,
        schema: { type: 'record', name: 'Latest', fields: [{ name: 'length', type: 'long' }] },
        record: (length) => ({ length }),
      }),
    ],
  })
}

async function withPings(topology, pings, check) {
  const driver = await TestDriver.start(topology, { now: '2020-01-01' })
  try {
    for (const [at, { day, length }] of pings.entries())
      await driver.send(mainPing(dateOf(day), { length, document: `document-${at}` }))
    await check(driver)
  } finally {
    await driver.close()
  }
}

test('a long history gives the same tables whatever order it comes in, and a deletion retracts all of it', async () => {
  // Lengths mostly grow with the day, as freshness does, so that earlier states settle.
  const ping = fc.tuple(fc.integer({ min: 1, max: 9 }), fc.nat(3)).map(([day, more]) => ({ day, length: day + more }))
  const history = fc.array(ping, { minLength: 12, maxLength: 20 })
  const inDayOrder = history.map((pings) => pings.toSorted((a, b) => a.day - b.day))
  const property = fc.asyncProperty(inDayOrder, fc.array(ping, { maxLength: 4 }), (early, late) => {
    const pings = [...early, ...late]
    const lastDay = Math.max(...pings.map(({ day }) => day))
    const bestOf = (day, span) =>
      Math.max(...pings.filter((each) => each.day <= day && day < each.day + span).map(({ length }) => length))
    const expected = (span) =>
      Array.from({ length: lastDay }, (_, at) => [at + 1, bestOf(at + 1, span)])
        .filter(([, best]) => best > 0)
        .map(([day, best]) => ({ day: dateOf(day).replaceAll('-', ''), label: String(best), clients: 1 }))
    return withPings(longest(String), pings, async (driver) => {
      assert.equal(await driver.rows('standing'), expected(DAYS_CARRIED))
      assert.equal(await driver.rows('daily'), expected(1))
      assert.equal(await driver.rows('latest'), [{ client_id: 'client', length: bestOf(lastDay, DAYS_CARRIED) }])
      await driver.send(deletionRequest(dateOf(10), 'client'))
      for (const table of ['standing', 'daily', 'latest']) assert.equal(await driver.rows(table), [])
    })
  })
  await fc.assert(property, seeded(25))
})

test('a ping for the last window looks at a few states, however long the history is', async () => {
  const lookedAt = new Set()
  const topology = longest((length) => {
    lookedAt.add(length)
    return 'any'
  })
  await withPings(topology, [], async (driver) => {
    const counts = []
    for (let day = 1; day <= 24; day++) {
      for (const more of [0, 1]) {
        lookedAt.clear()
        await driver.send(mainPing(dateOf(day), { length: 2 * day + more }))
        counts.push(lookedAt.size)
      }
    }
    // States settle four at a time, and only then is the whole history read.
    assert.ok(counts.filter((count) => count > 6).length <= 24 / 4, String(counts))
  })
})

test('a change to contributes() that was not announced leaves no client counted twice or below zero', async () => {
  let label = 'before'
  const pings = [1, 2, 3, 4, 5, 6].map((day) => ({ day, length: day }))
  await withPings(
    longest(() => label),
    pings,
    async (driver) => {
      label = 'after'
      await driver.send(mainPing(dateOf(6), { length: 7, document: 'another' }))
      const counts = (await driver.rows('standing')).map(({ clients }) => clients)
      assert.equal(counts, [1, 1, 1, 1, 1, 1])
    },
  )
})

test.run()
