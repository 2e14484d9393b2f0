import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { clients, envelope, summarize } from '../../src/api/index.js'
import { TestDriver } from '../../src/test-driver.js'
import { pingsOfAnyApp } from '../../topologies/glean.js'
import { addonsPing, baselinePing, gleanPing, listed } from '../support/glean-pings.js'
import { mainPing, rowsAfter, withTables } from '../support/main-pings.js'

const GLEAN = { source: 'glean' }
const gleanRows = (pings, table, settings = GLEAN) => rowsAfter(pings, table, settings)
const byClient = async (pings, table, pick) =>
  Object.fromEntries((await gleanRows(pings, table)).map((row) => [row.client_id, pick(row)]))

const syncPing = (at, enabled, devices = {}, given = {}) =>
  gleanPing(at, 'metrics', {
    ...given,
    metrics: {
      boolean: { 'fxa.sync_enabled': enabled },
      custom_distribution: Object.fromEntries(
        Object.entries(devices).map(([kind, count]) => [`sync.device_count_${kind}`, { values: { [count]: 1 } }]),
      ),
    },
  })

test('a baseline ping counts in the week that it was made in, and not in that of its start_time', async () => {
  const info = { app_channel: 'esr', app_display_version: '45.6.0esr', first_run_date: '2016-12-24-11:00' }
  const late = baselinePing('2017-01-10', { ended: '2017-01-07T23:30:00.000-11:00', info })
  const [row, ...others] = await rowsAfter([late], 'churn', GLEAN)
  assert.equal([row.week, others, row.usage_hours], ['20170101-20170107', [], 1])
  assert.equal(
    [row.channel, row.current_version, row.acquisition_period, row.current_week, row.geo, row.sync_usage],
    ['esr', '45.6.0', '2016-12-18', '2', 'DE', 'unknown'],
  )
})

test('a duration is whole seconds in any unit, and 0 outside 0 to 100,000', async () => {
  const cases = [
    [100_000, 'second', 100_000],
    [100_001, 'second', 0],
    [-5, 'second', 0],
    [1999, 'millisecond', 1],
    [7e9, 'nanosecond', 7],
    [3, 'minute', 180],
    [1, 'day', 86_400],
    [5, 'constructor', 0],
    [null, 'second', 0],
  ]
  const pings = cases.map(([value, unit], at) => baselinePing('2017-01-03', { client: `c${at}`, value, unit }))
  assert.equal(
    (await gleanRows(pings, 'client-weeks')).map(({ seconds }) => seconds),
    cases.map(([, , seconds]) => seconds),
  )
})

test("the distribution is client_info's, or else the metric unless that is `default`", async () => {
  const from = (client, name, id) =>
    baselinePing('2017-01-03', {
      client,
      info: { distribution: { name } },
      metrics: { string: { 'usage.distribution_id': id } },
    })
  const pings = [from('both', 'mozilla1', 'mozilla2'), from('metric', null, 'mozilla2'), from('none', null, 'default')]
  assert.equal(await byClient(pings, 'client-weeks', ({ channel }) => channel), {
    both: 'release-cck-mozilla1',
    metric: 'release-cck-mozilla2',
    none: 'release',
  })
})

test("sync comes from the week's newest metrics ping, in any order, and that ping alone makes no row", async () => {
  const pings = [
    ...['newest', 'devices', 'other week'].map((client) => baselinePing('2017-01-04', { client })),
    syncPing('2017-01-02', true, {}, { client: 'newest' }),
    syncPing('2017-01-03', false, {}, { client: 'newest' }),
    syncPing('2017-01-09', true, { desktop: 1, mobile: 1 }, { client: 'devices', ended: '2017-01-07T04:00+01:00' }),
    syncPing('2017-01-09', true, {}, { client: 'other week' }),
    syncPing('2017-01-03', true, {}, { client: 'alone' }),
  ]
  for (const order of [pings, pings.toReversed()]) {
    await withTables(
      order,
      async (driver) => {
        const weeks = (await driver.rows('client-weeks')).map((row) => [row.client_id, row.sync_usage])
        assert.equal(Object.fromEntries(weeks), { newest: 'no', devices: 'multiple', 'other week': 'unknown' })
        assert.equal(
          (await driver.rows('churn')).map((row) => row.n_profiles),
          [1, 1, 1],
        )
      },
      GLEAN,
    )
  }
})

test('the freshest addons ping goes by the instant of its end_time, then by seq', async () => {
  const pings = [
    addonsPing('2017-01-04T10:00Z', ['fresh'], { client: 'zones', ended: '2017-01-03T22:00-11:00' }),
    addonsPing('2017-01-04T11:00Z', ['stale'], { client: 'zones', ended: '2017-01-04T09:00:00.000+01:00', seq: 9 }),
    addonsPing('2017-01-04T10:00Z', ['fresh'], { client: 'tied', seq: 2 }),
    addonsPing('2017-01-04T11:00Z', ['stale'], { client: 'tied', seq: 1 }),
  ]
  assert.equal(await byClient(pings, 'client-profiles', ({ addons }) => addons[0].id), {
    tied: 'fresh',
    zones: 'fresh',
  })
})

test('an addons ping without a list is skipped, and one with an empty list has no add-ons', async () => {
  const pings = [
    ...['unknown', 'none'].map((client) => addonsPing('2017-01-03', ['a'], { client })),
    addonsPing('2017-01-04', undefined, { client: 'unknown' }),
    addonsPing('2017-01-04', [], { client: 'none' }),
  ]
  assert.equal(await byClient(pings, 'client-profiles', ({ addons }) => addons.length), { none: 0, unknown: 1 })
  assert.equal(
    (await gleanRows(pings, 'addon-okrs')).map(({ n_clients }) => n_clients),
    [2, 1],
  )
})

test('an add-on that is listed twice counts once, and one without an id or of another type does not count', async () => {
  const ping = addonsPing('2017-01-03', ['a', 'a', listed(undefined), listed('b', { type: 'locale' })])
  const rows = await rowsAfter([ping], 'locale-addons', GLEAN)
  assert.equal(
    rows.map((row) => [row.locale, row.addon_id, row.installs]),
    [['de', 'a', 1]],
  )
})

test('the theme `{}` is the default one', async () => {
  const pings = [
    addonsPing('2017-01-03', ['a']),
    addonsPing('2017-01-03', ['a'], { client: 'own', theme: { id: 't' } }),
  ]
  assert.equal(await byClient(pings, 'addon-aggregates', ({ rows }) => rows[0].has_custom_theme), {
    client: -1,
    own: 1,
  })
})

for (const source of ['legacy', 'glean']) {
  test(`with --source ${source}, each baseline ping of Firefox for Android has a row, on its namespace's channel`, async () => {
    const info = {
      android_sdk_version: '34',
      device_manufacturer: 'Google',
      device_model: 'Pixel 8',
      architecture: 'x86_64',
    }
    const metrics = { string: { 'search.default_engine.code': 'ddg' } }
    const apps = 'firefox firefox-beta fenix fenix-nightly fennec-aurora fenix-debug firefox-vpn'.split(' ')
    const pings = apps.map((app, at) =>
      baselinePing('2017-01-03T12:00Z', {
        app: `org-mozilla-${app}`,
        document: `d${at}`,
        info,
        metrics,
        ended: '2017-01-03T09:53-02:00',
      }),
    )
    const rows = await gleanRows(
      [...pings, gleanPing('2017-01-03', 'metrics', { app: 'org-mozilla-firefox' })],
      'android-clients',
      { source },
    )
    assert.equal(
      rows.map(({ channel }) => channel),
      ['release', 'beta', 'nightly', 'nightly', 'nightly'],
    )
    const { day, client_id, document_id, profiledate, submissiondate, creationdate, ...rest } = rows[0]
    assert.equal(
      [profiledate, submissiondate, creationdate].map((micros) =>
        new Date(Number(micros) / 1000).toISOString().slice(0, 16),
      ),
      ['2016-12-20T00:00', '2017-01-03T00:00', '2017-01-03T11:53'],
    )
    assert.equal(rest, {
      channel: 'release',
      clientid: 'client',
      appversion: '50.0',
      osversion: 34,
      locale: 'de',
      defaultsearch: 'ddg',
      device: 'Google-Pixel 8',
      arch: 'x86',
      fennecActivityStreamTopsitesLoaderTimeMs: null,
      fennecTopsitesLoaderTimeMs: null,
    })
  })

  test(`with --source ${source}, only that family of a desktop profile's pings counts`, async () => {
    const pings = [mainPing('2017-01-03', { client: 'legacy' }), baselinePing('2017-01-03', { client: 'glean' })]
    assert.equal(
      (await rowsAfter(pings, 'client-weeks', { source })).map((row) => row.client_id),
      [source],
    )
  })

  test(`with --source ${source}, a table of any application reads desktop's Glean pings only if they stand for it`, async () => {
    const reads = [pingsOfAnyApp('baseline', source)]
    const driver = await TestDriver.start(
      [summarize({ name: 'apps', reads, by: { app: envelope.app }, measures: { n: clients() } })],
      { now: '2020-01-01' },
    )
    for (const app of ['firefox-desktop', 'org-example'])
      await driver.send(baselinePing('2017-01-03', { app, client: app }))
    const apps = (await driver.rows('apps')).map((row) => row.app)
    await driver.close()
    assert.equal(apps, source === 'glean' ? ['firefox-desktop', 'org-example'] : ['org-example'])
  })
}

test('a deletion request takes a client out of every table, and a week with only its metrics ping too', async () => {
  const pings = [
    baselinePing('2017-01-03'),
    addonsPing('2017-01-03', ['a']),
    syncPing('2017-01-10', true),
    baselinePing('2017-01-03', { app: 'org-mozilla-firefox', client: 'phone' }),
  ]
  await withTables(
    pings,
    async (driver) => {
      const tables = ['churn', 'client-weeks', 'locale-addons', 'addon-aggregates', 'addon-okrs', 'android-clients']
      const filled = async () => Promise.all(tables.map(async (table) => (await driver.rows(table)).length > 0))
      assert.equal(
        await filled(),
        tables.map(() => true),
      )
      await driver.send(gleanPing('2017-01-11', 'deletion-request'))
      await driver.send(gleanPing('2017-01-11', 'deletion-request', { app: 'org-mozilla-firefox', client: 'phone' }))
      assert.equal(
        await filled(),
        tables.map(() => false),
      )
    },
    GLEAN,
  )
})

test.run()
