// The rules that a made-up corpus does not meet. Each test also runs its pings in other orders.
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { TestDriver } from '../../src/test-driver.js'
import { builtInTopologies } from '../../topologies/index.js'
import { baselinePing, gleanPing } from '../support/glean-pings.js'
import { dayOf, deletionRequest, extension, mainPing } from '../support/main-pings.js'

async function rowsOf(table, pings, now = '2017-01-03T12:00Z') {
  const topology = builtInTopologies().find(({ name }) => name === table)
  const driver = await TestDriver.start(topology, { now, shuffle: true })
  try {
    for (const ping of pings) await driver.send(ping)
    return await driver.rows(table)
  } finally {
    await driver.close()
  }
}

const withPayload = (ping, more) => ({ ...ping, payload: { ...ping.payload, ...more } })
const scalars = (named) => ({
  processes: {
    parent: { scalars: Object.fromEntries(Object.entries(named).map(([key, n]) => [`browser.engagement.${key}`, n])) },
  },
})
const eventsPing = (app, events, given = {}) => ({ ...gleanPing('2017-01-03', 'events', { app, ...given }), events })

test('a desktop client is active with URIs and ticks, from any pings of the day and from the older probes', async () => {
  const from = (country, payload) => withPayload(mainPing('2017-01-03', { client: country, country }), payload)
  const rows = await rowsOf('active-users', [
    from('AT', scalars({ total_uri_count: 1 })),
    from('AT', { simpleMeasurements: { activeTicks: 1 } }),
    from('BE', scalars({ total_uri_count_normal_and_private_mode: 0, total_uri_count: 1, active_ticks: 1 })),
    from('CH', { ...scalars({ total_uri_count: 1, active_ticks: 0 }), simpleMeasurements: { activeTicks: 1 } }),
    from('DE', scalars({ total_uri_count_normal_and_private_mode: 1, active_ticks: 1 })),
  ])
  assert.equal(
    rows.map(({ country, daily_users, dau }) => `${country} ${daily_users} ${dau}`),
    ['AT 1 1', 'BE 1 0', 'CH 1 0', 'DE 1 1'],
  )
})

test("events show the use of any application but Firefox, and a baseline's length makes its client active", async () => {
  const rows = await rowsOf('active-users', [
    eventsPing('org-example-web', [], { client: 'a' }),
    eventsPing('org-mozilla-firefox', [], { client: 'b' }),
    baselinePing('2017-01-03', { client: 'c' }),
    baselinePing('2017-01-03', { app: 'org-mozilla-fenix', client: 'd', value: 0 }),
    baselinePing('2017-01-03', { app: 'org-mozilla-firefox-beta', client: 'e', value: 1 }),
  ])
  assert.equal(
    rows.map(({ app, channel, version, dau }) => `${app} ${channel} ${version} ${dau}`),
    ['org-example-web release 50 1', 'org-mozilla-fenix nightly 50 0', 'org-mozilla-firefox-beta beta 50 1'],
  )
})

test('a cohort has the clients made from 6 days before their first ping to 1 after, where that ping puts them', async () => {
  const made = (offset) => ({ client: `${offset}`, created: dayOf('2017-01-07') + offset })
  const pings = [
    ...[-7, -6, 1, 2].map((offset) => mainPing('2017-01-07', made(offset))),
    mainPing('2017-01-07T01:00Z', { ...made(1), country: 'FR' }),
    ...[1, 2].map((offset) => mainPing('2017-01-08', { ...made(offset), country: 'FR' })),
  ]
  const rows = await rowsOf('retention', pings, '2017-01-09')
  assert.equal(
    rows.map((row) => `${row.country} ${row.cohort_week} ${row.weeks_since}: ${row.retained} of ${row.cohort_size}`),
    ['DE 2017-01-01 0: 2 of 2', 'DE 2017-01-01 1: 1 of 2'],
  )
})

test("an add-on counts from its client's newest list of the day, under its commonest name", async () => {
  const having = (client, addons, time = '01:00') => mainPing(`2017-01-03T${time}Z`, { client, addons })
  const named = (name) => ({ x: extension({ version: '2', name }) })
  const withoutList = having('a', {}, '03:00')
  withoutList.environment.addons.activeAddons = undefined
  const rows = await rowsOf('addon-usage', [
    having('a', { x: extension({ version: '1' }), dropped: extension() }),
    having('a', named('Y'), '02:00'),
    withoutList,
    having('b', named('Z')),
    having('c', named('Z')),
    having('d', named('A')),
    deletionRequest('2017-01-03', 'd'),
    having('e', { bare: { type: 'extension' }, off: extension({ userDisabled: true }) }),
    having('f', named('Y')),
    having('f', {}, '02:00'),
  ])
  assert.equal(rows, [
    { day: '20170103', addon_id: 'bare', version: 'unknown', name: 'bare', n_clients: 1 },
    { day: '20170103', addon_id: 'x', version: '2', name: 'Z', n_clients: 3 },
  ])
})

test("events are counted with their clients, but not desktop's while its legacy pings are read", async () => {
  const opened = { category: 'tabs', name: 'opened' }
  const rows = await rowsOf('events', [
    eventsPing('org-example-web', [opened, opened], { client: 'a' }),
    eventsPing('org-example-web', [opened], { client: 'a' }),
    eventsPing('org-example-web', [opened], { client: 'b' }),
    eventsPing('firefox-desktop', [opened], { client: 'c' }),
  ])
  assert.equal(rows, [{ day: '20170103', app: 'org-example-web', ...opened, n_events: 4, n_clients: 2 }])
})

test.run()
