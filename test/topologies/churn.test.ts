import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { dayOf, deletionRequest, filesAfter, mainPing, rowsAfter } from '../support/main-pings.js'

const FIRST_WEEK = '20170101-20170107'

test('a cohort adds up the hours of its clients, and their squares', async () => {
  const pings = [
    mainPing('2017-01-02', { client: 'a', length: 3600 }),
    mainPing('2017-01-02T01:00Z', { client: 'a', length: 7200 }),
    mainPing('2017-01-02', { client: 'b', length: 1800 }),
  ]
  assert.is(
    (await filesAfter(pings))[`churn/churn-${FIRST_WEEK}.by_activity.csv.gz`].split('\n')[1],
    'release,DE,no,2016-12-18,unknown,unknown,50.0,1,yes,2,3.5,9.25',
  )
})

test('a client that upgrades mid-week leaves its first cohort, and takes its hours along', async () => {
  const rows = await rowsAfter([mainPing('2017-01-02'), mainPing('2017-01-04', { version: '51.0' })], 'churn')
  assert.equal(
    rows.map((row) => [row.current_version, row.n_profiles, row.usage_hours]),
    [['51.0', 1, 2]],
  )
})

test('a ping counts until the end of the tenth day after its week', async () => {
  const started = '2017-01-07T00:00:00.0+01:00'
  const pings = [
    mainPing('2017-01-17T23:59:59Z', { client: 'a', started }),
    mainPing('2017-01-18', { client: 'b', started }),
  ]
  assert.equal(
    (await rowsAfter(pings, 'client-weeks')).map((row) => [row.client_id, row.week]),
    [['a', FIRST_WEEK]],
  )
})

test('of two pings submitted together, the greater document id decides the cohort in either order', async () => {
  const pings = ['\ufffd', '😀'].map((document) => mainPing('2017-01-02', { document, version: document }))
  for (const order of [pings, pings.toReversed()]) assert.is((await rowsAfter(order, 'churn'))[0].current_version, '😀')
})

test('a length is held between nothing and two days', async () => {
  const pings = [-4, 172_801, null, '60'].map((length) => mainPing('2017-01-02', { length }))
  assert.is((await rowsAfter(pings, 'client-weeks'))[0].seconds, 172_860)
})

test('a creation day that cannot be right puts the client in the unknown row with no hours', async () => {
  const days = [null, dayOf('2000-01-01'), dayOf('2017-01-20'), dayOf('2017-01-19')]
  const rows = await rowsAfter(
    days.map((created) => mainPing('2017-01-02', { client: `${created}`, created })),
    'churn',
  )
  assert.equal(
    rows.map((row) => [row.channel, row.current_week, row.n_profiles, row.usage_hours]),
    [
      ['release', '-1', 1, 1],
      ['unknown', 'unknown', 3, 0],
    ],
  )
})

test("a client's formula stays text in the file, and week -1 stays a number", async () => {
  const files = await filesAfter([mainPing('2017-01-02', { version: '=1+1', created: dayOf('2017-01-05') })])
  assert.match(files[`churn/churn-${FIRST_WEEK}.by_activity.csv.gz`], ",'=1+1,-1,yes,")
})

test('a funnelcake has its own channel, and a country outside the thirty is ROW', async () => {
  const [row] = await rowsAfter([mainPing('2017-01-02', { distribution: 'mozilla86', country: 'SE' })], 'churn')
  assert.equal([row.channel, row.is_funnelcake, row.geo], ['release-cck-mozilla86', 'yes', 'ROW'])
})

test('a later release of an older branch does not lower the version in force', async () => {
  const releases = [
    { '9.0': '2016-01-01', '10.0': '2016-02-01' },
    { '9.0.1': '2016-03-01', '10.0.1': '2016-04-01' },
  ]
  const starts = [
    ['release', '2016-03-15'],
    ['nightly', '2016-04-01'],
    ['release', '2016-04-02'],
    ['release', '2014-12-31'],
  ]
  const pings = starts.map(([channel, created], at) =>
    mainPing('2017-01-02', { client: `${at}`, channel, created: dayOf(created) }),
  )
  const rows = await rowsAfter(pings, 'client-weeks', { releases })
  assert.equal(
    rows.map((row) => row.start_version),
    ['10.0', '13.0', 'newer', 'older'],
  )
})

test('syncEnabled comes before the histogram that it replaced', async () => {
  const configured = (bucket) => ({ WEAVE_CONFIGURED: { values: { [bucket]: 1 } } })
  const cases = [
    [true, {}, 'single'],
    [false, {}, 'no'],
    [false, configured(1), 'no'],
    [true, configured(0), 'single'],
    ['yes', configured(0), 'no'],
    [undefined, configured(1), 'single'],
    [false, { WEAVE_DEVICE_COUNT_MOBILE: { values: { 2: 1 } } }, 'multiple'],
    [undefined, { WEAVE_DEVICE_COUNT_MOBILE: { values: { 2: 1, 3: 2 ** 64 } } }, 'unknown'],
  ]
  const pings = cases.map(([syncEnabled, histograms], at) => {
    const ping = mainPing('2017-01-02', { client: `${at}`, histograms })
    return { ...ping, environment: { ...ping.environment, services: { syncEnabled } } }
  })
  assert.equal(
    (await rowsAfter(pings, 'client-weeks')).map((row) => row.sync_usage),
    cases.map(([, , usage]) => usage),
  )
})

test('a deletion request from a clock that runs ahead deletes', async () => {
  const pings = [mainPing('2017-01-02'), mainPing('2017-01-02', { client: 'b' }), deletionRequest('2099-01-01', 'b')]
  assert.equal(
    (await rowsAfter(pings, 'client-weeks')).map((row) => row.client_id),
    ['client'],
  )
})

test.run()
