import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { dayOf, extension, filesAfter, mainPing, rowsAfter } from '../support/main-pings.js'

test("a client's day has a row for each kind of install, over all its pings", async () => {
  const pings = [
    mainPing('2017-01-02T01:00Z', {
      created: 17_000,
      addons: { a: extension({ installDay: 17_100 }), b: extension() },
    }),
    mainPing('2017-01-02T02:00Z', {
      created: 16_000,
      theme: 'dark',
      addons: {
        a: extension(),
        side: extension({ foreignInstall: 1 }),
        off: extension({ appDisabled: true, installDay: 5 }),
      },
    }),
  ]
  const common = {
    normalized_channel: 'release',
    user_type: 0,
    profile_creation_date: 16_000,
    min_install_day: 5,
    has_custom_theme: 0,
  }
  assert.equal((await rowsAfter(pings, 'addon-aggregates'))[0].rows, [
    { ...common, foreign_install: false, count: 2 },
    { ...common, foreign_install: true, count: 1 },
  ])
})

test('an installDay of 0 is unknown', async () => {
  const builtIn = extension({ isSystem: true, installDay: 0 })
  const pings = [17_100, 0].map((installDay, at) =>
    mainPing('2017-01-02', { client: `${at}`, addons: { builtIn, a: extension({ installDay }) } }),
  )
  assert.equal(
    (await rowsAfter(pings, 'addon-aggregates')).map(({ rows }) => rows[0].min_install_day),
    [17_100, null],
  )
})

test('the goals count clients without add-ons, and a profile is new for fourteen days', async () => {
  const pings = [
    mainPing('2017-01-15', { client: 'new', created: dayOf('2017-01-02'), addons: ['a', 'b', 'c'] }),
    mainPing('2017-01-15', { client: 'old', created: dayOf('2017-01-01'), theme: 'dark' }),
  ]
  assert.is(
    (await filesAfter(pings))['addon_okrs/addon-okrs-20170115-20170121.csv'].split('\n')[1],
    '2017-01-15,release,2,1,1.5,1,1,1',
  )
})

function fennecPing(changes = {}) {
  const ping = mainPing('2017-01-02T10:00Z', { type: 'saved_session', app: 'Fennec', ...changes })
  Object.assign(ping.application, { buildId: changes.buildId ?? '20161208153507', xpcomAbi: 'x86-gcc3' })
  Object.assign(ping.payload, changes.payload)
  ping.environment.system = { os: { version: '23' }, device: changes.device }
  return { ...ping, creationDate: changes.creationDate }
}

test('an Android row cuts text by code point, and keeps a far date to the microsecond', async () => {
  const ping = fennecPing({
    device: { manufacturer: '📱'.repeat(13), model: 'X' },
    creationDate: '9999-12-31T23:59:59.999999Z',
  })
  const [row] = await rowsAfter([ping], 'android-clients')
  assert.equal(
    [row.device, row.arch, row.osversion, row.creationdate],
    [`${'📱'.repeat(12)}-X`, 'x86', 23, '253402300799999999'],
  )
})

test('an Android histogram is summed over the processes, and is null past 32 bits', async () => {
  const histograms = (count) => ({ FENNEC_TOPSITES_LOADER_TIME_MS: { values: { 10: count, 11: 9 } } })
  const spread = (count) => ({
    histograms: histograms(1),
    processes: { gpu: { histograms: histograms(2) } },
    childPayloads: [{ histograms: histograms(count) }],
  })
  const rows = await rowsAfter(
    [4, 2 ** 31 - 3, 2 ** 64, '-18446744073709551616', 'many'].map((count, at) =>
      fennecPing({ client: `${at}`, payload: spread(count) }),
    ),
    'android-clients',
  )
  assert.equal(
    rows.map((row) => row.fennecTopsitesLoaderTimeMs),
    [[0, 7, ...Array(18).fill(0)], null, null, null, [0, 3, ...Array(18).fill(0)]],
  )
  assert.is(rows[0].fennecActivityStreamTopsitesLoaderTimeMs, null)
})

test('an Android ping from another channel or with an odd build has no row', async () => {
  assert.equal(
    await rowsAfter([fennecPing({ channel: 'beta-cck' }), fennecPing({ buildId: '1' })], 'android-clients'),
    [],
  )
})

test.run()
