import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Rows } from '../../src/api/rows.js'
import { cohortsOf } from '../../src/apps/dashboard/cohorts.js'
import { Digester } from '../../src/apps/dashboard/digest.js'
import { generate } from '../../src/apps/generate/generate.js'
import { openDestinations } from '../../src/sinks/destination.js'
import { StoreLedger } from '../../src/sinks/ledger.js'
import { Sink } from '../../src/sinks/sink.js'
import { Store } from '../../src/state/store.js'
import { builtInTopologies } from '../../topologies/index.js'
import { pingmill } from '../support/cli.js'
import { dayOf } from '../support/main-pings.js'
import { filesUnder } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const topologies = builtInTopologies()
const WEEK = dayOf('2017-01-01')
const OPTIONS = { watermark: 0, sampleSize: 10 }

const churnRow = (window, changes = {}, n_profiles = 1) => ({
  window,
  key: {
    ...{ channel: 'release', geo: 'DE', is_funnelcake: 'no', acquisition_period: '2017-01-01', start_version: '50.0' },
    ...{ sync_usage: 'no', current_version: '50.0', current_week: '0', is_active: 'yes', ...changes },
  },
  value: { n_profiles, usage_hours: 2 * n_profiles, sum_squared_usage_hours: 0 },
})

/** `tables` holds the rows of topologies' tables that share their names. `reads` notes each pass over a window. */
function sourceOf(tables) {
  const [reads, stamps] = [[], new Map()]
  return {
    reads,
    stamps,
    windows: async ({ name }) => new Map((tables[name] ?? []).map(({ window }) => [window, stamps.get(window) ?? '1'])),
    rows: ({ name }, first, until) =>
      new Rows(() => {
        if (tables[name]) reads.push(first)
        return [(tables[name] ?? []).filter(({ window }) => window >= first && window < until)]
      }),
  }
}

test('a cohort is followed by calendar week, and a week without data is a gap and not zero', async () => {
  const churn = [
    churnRow(WEEK, {}, 10),
    churnRow(WEEK, { acquisition_period: '2014-01-05' }, 100),
    churnRow(WEEK + 7, { current_week: '0' }, 2),
    churnRow(WEEK + 7, { current_week: '1', geo: 'US' }, 3),
    churnRow(WEEK + 21, {}, 1),
  ]
  const { weeks } = await (await Digester.open(topologies, sourceOf({ churn }))).digest(OPTIONS)
  assert.equal(cohortsOf(weeks, {}).cohorts, [{ week: WEEK, size: 10, active: [10, 5, null, 1] }])
  assert.equal(cohortsOf(weeks, {}).weeks[0].summary, { profiles: 110, hours: 220 })
  assert.equal(cohortsOf(weeks, { geo: 'US' }).cohorts, [{ week: WEEK, size: 3, active: [0, 3, null, 0] }])
  assert.equal(cohortsOf(weeks, { geo: 'nowhere' }).cohorts, [])
})

test('rows that the sink has read are not read again, and after a restart only a changed window is', async () => {
  const source = sourceOf({ churn: [churnRow(WEEK), churnRow(WEEK + 7)] })
  const store = await Store.open(scratch())
  const first = await Digester.open(topologies, source, store)
  const destinations = await openDestinations([scratch()])
  await new Sink({ topologies, source: first.watchedSource, ledger: new StoreLedger(store), destinations }).publish({
    watermark: 0,
    only: 'all',
  })
  const digest = await first.digest(OPTIONS)
  await first.keep()
  assert.equal([source.reads.splice(0).sort(), digest.weeks.length], [[WEEK, WEEK + 7], 2])

  source.stamps.set(WEEK + 7, '2')
  assert.equal(await (await Digester.open(topologies, source, store)).digest(OPTIONS), digest)
  assert.equal(source.reads, [WEEK + 7])
  await store.close()
})

test('100,000 churn rows and 200,000 Android rows, all different, give small views with exact totals', async () => {
  const churn = Array.from({ length: 100_000 }, (_, at) =>
    churnRow(WEEK, { current_version: `${at}`, channel: `c${at % 499}`, geo: `g${at % 31}` }),
  )
  const android = Array.from({ length: 200_000 }, (_, at) => ({
    window: WEEK,
    key: { client_id: `client-${at >> 1}`, document_id: `${at}` },
    value: { device: `device ${at}`, osversion: null, appversion: '50.0' },
  }))
  const { weeks, overview } = await (
    await Digester.open(topologies, sourceOf({ churn, 'android-clients': android }))
  ).digest(OPTIONS)
  assert.equal(cohortsOf(weeks, {}).weeks[0].summary, { profiles: 100_000, hours: 200_000 })
  assert.equal([overview.android.clients, overview.android.osversion], [100_000, [['unknown', 100_000]]])
  assert.ok(JSON.stringify([overview, cohortsOf(weeks, {})]).length < 10_000)
  assert.ok(JSON.stringify(weeks).length < 1_000_000)
})

test('report.html has the same bytes from one run or from several, and holds no client id', async () => {
  const { pings } = await generate(scratch(), { clients: 150, days: 14 })
  const days = filesUnder(pings).map((name) => join(pings, name))
  const [whole, parts, state] = [scratch(), scratch(), scratch()]
  await Promise.all([
    pingmill(['run', pings, '--out', whole, '--threads', 1]),
    pingmill(['run', ...days.slice(0, 9), '--out', scratch(), '--state', state]),
  ])
  await pingmill(['run', pings, '--out', parts, '--state', state, '--commit-size', 100])
  // A file's revision tells of its history.
  const [report, resumed] = [whole, parts].map((out) => readFileSync(join(out, 'report.html'), 'utf8'))
  assert.ok(report === resumed.replace(/"revision":2/g, '"revision":1'))

  const clients = days.flatMap((path) =>
    [...readFileSync(path, 'utf8').matchAll(/"clientId": ?"([^"]+)"/g)].map(([, id]) => id),
  )
  assert.ok(clients.length > 150)
  assert.equal(
    [...new Set(clients)].filter((id) => report.includes(id)),
    [],
  )
})

test.run()
