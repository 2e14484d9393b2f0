import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { days, defineTopology, field, groupTable, isoDate, TestDriver } from '../../src/index.js'
import { inCommits, tablesAfter } from '../support/commits.js'
import { dayOf, deletionRequest, mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const START = dayOf('2017-01-01')
const pingOn = (day, given = {}) => mainPing(isoDate(START + day), given)
const record = (name, fields) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
})

/** For `span` days a client is in the row of its last day's locale. It is new on its first day. */
function lastSeen(span, { onLook = (_window) => {}, ...changes } = {}) {
  const table = groupTable({
    name: 'seen',
    by: ['locale'],
    sums: ['recent', 'new'],
    contributes: (locale, _window, past) => (past ? [] : [[{ locale }, { recent: 0, new: 1 }]]),
    reach: span,
    spans(locale, window, past) {
      onLook(window)
      const left = past ? [[{ locale: past.locale }, { recent: -1 }, window, past.day + span]] : []
      return [...left, [{ locale }, { recent: 1 }, window, window + span]]
    },
  })
  return defineTopology({
    name: 'seen',
    reads: [{ type: 'main' }],
    fields: { locale: field.text('environment.settings.locale') },
    period: days(),
    state: 'string',
    fold: (kept = '', { locale }) => (locale > kept ? locale : kept),
    past: {
      windows: 30,
      schema: record('Last', { day: 'int', locale: 'string' }),
      add: (_past, locale, day) => ({ day, locale }),
    },
    tables: [table],
    ...changes,
  })
}

async function driving(topology, options, use) {
  const driver = await TestDriver.start(topology, { now: '2017-01-01', ...options })
  const sendOn = async (day, given = {}) => {
    await driver.advanceTo(isoDate(START + day))
    await driver.send(pingOn(day, given))
  }
  const rows = async () => (await driver.rows('seen')).map((row) => Object.values(row).join(' '))
  await use({ driver, sendOn, rows }).finally(() => driver.close())
}

test('a client is in the row of its newest day for a whole span, in any order and any commits', async () => {
  const SPAN = 4
  const visit = fc.record({ day: fc.nat(14), client: fc.constantFrom(...'abc'), locale: fc.constantFrom('de', 'fr') })
  const cases = fc.array(visit, { minLength: 8, maxLength: 25 }).chain((visits) => {
    const pings = [...visits.map(({ day, ...given }) => pingOn(day, given)), pingOn(15, { client: 'last' })]
    return fc.tuple(fc.constant(visits), inCommits([...pings, deletionRequest('2017-01-20', 'c')]))
  })
  const property = fc.asyncProperty(cases, async ([visits, commits]) => {
    const kept = [...visits.filter(({ client }) => client !== 'c'), { day: 15, client: 'last', locale: 'de' }]
    kept.sort((a, b) => a.day - b.day || a.locale.localeCompare(b.locale))
    const expected = []
    for (let day = 0; day <= 15; day++) {
      const histories = ['a', 'b', 'last'].map((id) => kept.filter((each) => each.client === id && each.day <= day))
      for (const locale of ['de', 'fr']) {
        const here = histories.filter((own) => own.at(-1)?.locale === locale && own.at(-1).day > day - SPAN)
        const fresh = here.filter(([first]) => first.day === day)
        if (here.length > 0)
          expected.push({ day: isoDate(START + day), locale, recent: here.length, new: fresh.length })
      }
    }
    assert.equal((await tablesAfter([lastSeen(SPAN)], commits)).seen, expected)
  })
  await fc.assert(property, seeded(8))
})

test('a ping has only its own state contribute, however long the span and the history are', async () => {
  const lookedAt = []
  await driving(lastSeen(365, { onLook: (window) => lookedAt.push(window - START) }), {}, async ({ sendOn }) => {
    for (const day of [0, 1, 2, 2, 3]) await sendOn(day)
    assert.equal(lookedAt, [0, 1, 2, 2, 3])
  })
})

test('rows go on while no ping comes, up to the end of their span', async () => {
  await driving(lastSeen(3), {}, async ({ driver, sendOn, rows }) => {
    await sendOn(0)
    await driver.advanceTo('2017-01-02T10:00Z')
    assert.equal(await rows(), ['20170101 de 1 1', '20170102 de 1 0'])
    await driver.advanceTo('2017-03-01')
    assert.equal(await rows(), ['20170101 de 1 1', '20170102 de 1 0', '20170103 de 1 0'])
  })
})

test('a past outlives its states, until its client has been away for its windows', async () => {
  await driving(lastSeen(3), { retention: 1 }, async ({ sendOn, rows }) => {
    await sendOn(0)
    await sendOn(1)
    await sendOn(30)
    assert.equal((await rows()).at(-1), '20170131 de 1 0')
    await sendOn(70)
    assert.equal((await rows()).at(-1), '20170312 de 1 1')
  })
})

test('a deletion takes a client out of the live windows that its sealed states reach', async () => {
  await driving(lastSeen(10), { retention: 1 }, async ({ driver, sendOn, rows }) => {
    await sendOn(0)
    await sendOn(1)
    await sendOn(6, { client: 'other', locale: 'fr' })
    await driver.send(deletionRequest('2017-01-07', 'client'))
    await driver.advanceTo('2017-01-08')
    assert.equal(
      (await rows()).filter((row) => row >= '20170107'),
      ['20170107 fr 1 1', '20170108 fr 1 0'],
    )
  })
})

test('a ping that the fold throws on leaves the past as it was', async () => {
  const fold = (_kept, { locale }) => (locale === 'xx' ? assert.unreachable('a slip') : locale)
  await driving(lastSeen(3, { fold }), {}, async ({ sendOn, rows }) => {
    await sendOn(0)
    assert.match(await sendOn(1, { locale: 'xx' }).catch(String), 'a slip')
    await sendOn(2, { locale: 'fr' })
    assert.equal(await rows(), ['20170101 de 1 1', '20170102 de 1 0', '20170103 fr 1 0'])
  })
})

test('a span beyond the reach of its table is named', async () => {
  const topology = lastSeen(3)
  await driving({ ...topology, tables: [{ ...topology.tables[0], reach: 2 }] }, {}, async ({ sendOn }) => {
    assert.match(await sendOn(0).catch(String), 'a span of table seen must be whole windows within its reach')
  })
})

test.run()
