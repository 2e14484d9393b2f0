// What the panels of active users, retention and add-ons say, of inputs whose truth is known.
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { meanRetention, retentionOf } from '../../src/apps/dashboard/cohorts.js'
import { directoryOf, matching } from '../../src/apps/dashboard/directory.js'
import { summarizeAddons } from '../../src/apps/dashboard/summarizers.js'
import { run } from '../../src/index.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { viewedState } from '../../src/runtime/embedded/viewed-state.js'
import { builtInTopologies } from '../../topologies/index.js'
import { dayOf, mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { reportData, routesOf } from './support.js'

const SUNDAY = dayOf('2017-01-01')
const [FRIDAY, LAST] = [SUNDAY + 5, SUNDAY + 36]
const range = (length, from = 0) => Array.from({ length }, (_, at) => from + at)
const pingOn = (day, given) => mainPing(day * 86_400_000, given)

/**
 * Each week, 50 profiles are made on its Wednesday. 31 of them are back a week later, upgraded and in another country:
 * 11 of the 30 that began in DE, and all 20 that began in US.
 */
function cohortPings(week) {
  const created = week + 3
  return range(50).flatMap((n) => {
    const given = { client: `${week}-${n}`, created }
    const first = pingOn(created, { ...given, country: n < 30 ? 'DE' : 'US' })
    return n < 19 ? [first] : [first, pingOn(created + 7, { ...given, country: 'DE', version: '51.0' })]
  })
}

/** In the input's first week, only those who come back have pinged since it began. */
const onFriday = range(31, 19).map((n) => pingOn(FRIDAY, { client: `${SUNDAY}-${n}`, created: SUNDAY + 3 }))
/** 20 old clients ping each day. From the last full week on, 8 have traded one add-on for another. */
const regulars = range(LAST - FRIDAY + 1, FRIDAY).flatMap((day) =>
  range(20).map((n) => {
    const traded = n < 8 && day >= LAST - 7
    return pingOn(day, { client: `old-${n}`, addons: ['steady', traded ? 'up' : 'down'] })
  }),
)
const pings = [...range(5).flatMap((at) => cohortPings(SUNDAY + 7 * at)), ...onFriday, ...regulars].filter(
  ({ submission_timestamp: at }) => dayOf(at) >= FRIDAY && dayOf(at) <= LAST,
)

const [out, state] = [scratch(), scratch()]
await run({ inputs: [linesFile(pings)], out, state, threads: 1 })
const topologies = builtInTopologies()
const asked = (...paths) =>
  readState(state, topologies, async (snapshot) =>
    Promise.all(paths.map(await routesOf(viewedState(snapshot), topologies))),
  )

test('an input that begins on a Friday has 62% back after a week, since its first cohorts are marked and left out', async () => {
  const [{ cohorts }] = await asked('views/retention?where.app=Firefox')
  assert.equal(
    cohorts.map(({ size, weeks }) => [size, weeks[1].retained, weeks[1].standing]),
    [
      [31, 31, 'incomplete'],
      [50, 31, 'incomplete'],
      [50, 31, 'final'],
      [50, 31, 'final'],
      [50, 0, 'open'],
    ],
  )
  assert.equal(meanRetention(cohorts, 1), { retained: 62, size: 100 })

  const { overview, slices } = reportData(out)
  const at = overview.tables.findIndex(({ name }) => name === 'retention')
  assert.equal(retentionOf(overview.tables[at], slices[at], [['app', 'Firefox']]).cohorts, cohorts)
})

test('under a filter a rate is that of the clients who began there, and a version is no filter', async () => {
  const filters = ['where.country=DE', 'where.country=US', 'where.channel=release', 'where.version=51']
  const [de, us, release, version] = await asked(...filters.map((each) => `views/retention?where.app=Firefox&${each}`))
  assert.equal(
    [de, us, release].map(({ cohorts }) => meanRetention(cohorts, 1)),
    [
      { retained: 22, size: 60 },
      { retained: 40, size: 40 },
      { retained: 62, size: 100 },
    ],
  )
  assert.match(version.message, /no parameter "where.version"/)
})

test('a count of users is complete once the input covers its own span, in the chart and in its CSV file', async () => {
  const [{ windows, plots }, csv] = await asked(
    'views/tables/active-users?where.app=Firefox',
    'views/tables/active-users/csv?where.app=Firefox&measure=weekly_users',
  )
  assert.equal(
    plots.map(({ standings }) => windows[standings.indexOf('final')].window - FRIDAY),
    [0, 6, 27, 7, 0, 6, 27],
  )
  assert.equal(new Set(plots.map(({ standings }) => standings.at(-1))), new Set(['open']))
  assert.equal(csv.split('\n').slice(6, 8), [
    '2017-01-11,Firefox,101,incomplete,false',
    '2017-01-12,Firefox,101,final,false',
  ])
})

test('add-ons rise and fall by their mean users against the week before, and are found by a part of their name', async () => {
  const [{ rising, falling, compared, addons, day }] = await asked('views/addons?search=STEA')
  assert.equal(compared, range(7, LAST - 7))
  assert.equal(rising, [{ id: 'up', name: 'up', before: 0, after: 8 }])
  assert.equal(falling, [{ id: 'down', name: 'down', before: 20, after: 12 }])
  assert.equal([addons, day.window], [[{ id: 'steady', name: 'steady', users: 20 }], LAST - 1])
  assert.equal(reportData(out).directory.rising, rising)
})

test('of 30,000 add-ons a day keeps the most used, and one that had no room is not said to fall', () => {
  const dayWith = (window, usersOfOdd) => {
    const summarizer = summarizeAddons()
    const add = (addon_id, version, name, n_clients) =>
      summarizer.add({ key: { addon_id, version }, value: { name, n_clients } })
    for (const n of range(30_000, 1)) add(`id-${n}`, '1', `name ${n}`, n)
    add('odd', '1', 'Old name', 1)
    add('odd', '2', 'New name', usersOfOdd)
    return { window, standing: 'final', summary: summarizer.finish() }
  }
  const directory = directoryOf([dayWith(SUNDAY, 50_000), dayWith(SUNDAY + 7, 2)])
  assert.equal([directory.addons.length, directory.isCut, directory.falling], [10_001, true, []])
  assert.equal(directory.addons[0], { id: 'id-30000', name: 'name 30000', users: 30_000 })
  assert.equal(matching(directory, 'odd').addons, [{ id: 'odd', name: 'New name', users: null }])
})

test.run()
