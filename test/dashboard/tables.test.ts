// What the charts of any table say, from rows that are made up here.
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Rows } from '../../src/api/rows.js'
import { answerOf } from '../../src/apps/dashboard/answers.js'
import { charted } from '../../src/apps/dashboard/charted.js'
import { Digester } from '../../src/apps/dashboard/digest.js'
import { slicer } from '../../src/apps/dashboard/slicer.js'
import { usageOf } from '../../src/apps/dashboard/weekly-usage.js'
import { coverageOf } from '../../src/engine/coverage.js'
import { NOTHING_SEALED } from '../../src/engine/reopening.js'
import { clientTable, days, defineTopology, groupTable } from '../../src/index.js'
import { builtInTopologies } from '../../topologies/index.js'
import { dayOf } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'
import { linesOf, routesOf } from './support.js'

const DAY = dayOf('2017-01-01')
const REACHED = { watermark: (DAY + 1) * 864e8, coverage: { ...coverageOf([]), beginning: DAY * 864e8 } }

const topologyOf = (...tables) => defineTopology({ name: 'own', period: days(), tables })
const record = (fields) => ({ type: 'record', fields: Object.entries(fields).map(([name, type]) => ({ name, type })) })
const sessions = groupTable({
  name: 'sessions',
  by: ['os', 'version'],
  sums: [],
  description: {
    columns: {
      pings: { kind: 'sum' },
      mean: { kind: 'ratio', of: 'seconds', to: 'pings' },
      longest: { kind: 'max' },
      clients: { kind: 'distinct', addsUpOver: ['os'] },
      median: { kind: 'quantile', of: 'seconds', quantile: 0.5 },
    },
  },
})
const session = (os, version, pings, window = DAY) => ({
  window,
  key: { os, version },
  value: { pings, seconds: pings * pings, mean: pings, longest: pings, clients: pings, median: pings },
})

/** `rowsIn(window)` gives the rows that the one table with any has in each of `windows`. */
function sourceOf(table, windows, rowsIn) {
  const [reads, versions] = [[], new Map(windows.map((window) => [window, '1']))]
  return {
    reads,
    versions,
    store: { scan: () => [] },
    sealing: () => NOTHING_SEALED,
    windows: async () => versions,
    rows: ({ name }, first) => new Rows(() => (name === table && reads.push(first) ? [rowsIn(first)] : [])),
  }
}

function serve(table, windows, rowsIn, topology = topologyOf(table)) {
  const service = { tables: sourceOf(table.name, windows, rowsIn), status: async () => REACHED, ...REACHED }
  return routesOf(service, [topology])
}

test('sums, ratios and extremes are combined over a key, and quantiles and shared clients never are', async () => {
  const rows = [session('Linux', '1', 1), session('Linux', '2', 2), session('Windows', '1', 7)]
  const get = serve(sessions, [DAY], () => rows)
  assert.equal((await get('views/tables/sessions')).plots.map(linesOf), [
    { '': [10] },
    { '': [(1 + 4 + 49) / 10] },
    { '': [7] },
    { 1: [8], 2: [2] },
    { 'Linux 1': [1], 'Linux 2': [2], 'Windows 1': [7] },
  ])
  assert.equal((await get('views/tables/sessions?by=os&where.version=1')).plots.map(linesOf)[3], {
    Linux: [1],
    Windows: [7],
  })
  // Of a group that has no row there are no pings, and there is no median.
  const absent = await get('views/tables/sessions?where.os=Windows&where.version=2')
  assert.equal(
    absent.plots.map(({ lines }) => lines[0].values[0]),
    [0, null, null, 0, null],
  )
  assert.match((await get('views/tables/sessions?where.system=Linux')).message, /no parameter "where.system"/)
})

test('however little room a window has, a figure is exact or missing, and the plot says that it is missing', () => {
  const chart = charted(topologyOf(sessions), sessions)
  const label = fc.constantFrom('a', 'b', 'c', 'd', '')
  const groups = fc.uniqueArray(fc.tuple(label, label, fc.integer({ min: 1, max: 99 })), {
    selector: ([a, b]) => `${a} ${b}`,
    minLength: 1,
    size: 'max',
    maxLength: 25,
  })
  const question = fc.record({
    by: fc.constantFrom(undefined, 'os', 'version'),
    where: fc.uniqueArray(fc.tuple(fc.constantFrom('os', 'version'), label), { selector: ([key]) => key }),
  })
  const sum = (rows, column) => rows.reduce((total, { value }) => total + value[column], 0)
  const expected = {
    pings: (rows) => sum(rows, 'pings'),
    mean: (rows) => (rows.length > 0 ? sum(rows, 'seconds') / sum(rows, 'pings') : null),
    longest: (rows) => (rows.length > 0 ? Math.max(...rows.map(({ value }) => value.longest)) : null),
    clients: (rows) => (new Set(rows.map(({ key }) => key.version)).size > 1 ? 'unknown' : sum(rows, 'clients')),
    median: (rows) => (rows.length > 1 ? 'unknown' : (rows[0]?.value.median ?? null)),
  }
  const holds = (given, room, asked) => {
    const rows = given.sort().map((group) => session(...group))
    const slice = slicer(chart, room)
    for (const row of rows) slice.add(row)
    const { plots } = answerOf(chart.outline, { windows: [{ window: DAY, summary: slice.finish() }] }, asked)
    for (const [at, { by, lines, groups: known, cutWindows }] of plots.entries()) {
      const matching = (conditions) => rows.filter(({ key }) => conditions.every(([name, text]) => key[name] === text))
      for (const { labels, values } of lines) {
        const own = matching([...asked.where, ...by.map((key, place) => [key, labels[place]])])
        if (values[0] !== null || cutWindows === 0) assert.is(values[0], Object.values(expected)[at](own))
      }
      const all = new Set(matching(asked.where).map(({ key }) => String(by.map((name) => key[name]))))
      if (cutWindows === 0 && by.length > 0) assert.is(known, all.size)
    }
  }
  fc.assert(fc.property(groups, fc.integer({ min: 0, max: 2000 }), question, holds), seeded(500))
})

test('400 days of many groups take bounded room, and the service still finds the smallest group exactly', async () => {
  const windows = Array.from({ length: 400 }, (_, at) => DAY + at)
  const rowsIn = (window) => Array.from({ length: 300 }, (_, at) => session(`os-${at % 2}`, `v${at}`, at + 1, window))
  const digester = new Digester([topologyOf(sessions)], sourceOf('sessions', windows, rowsIn))
  const slices = await digester.slices('sessions', REACHED)
  assert.ok(JSON.stringify(slices).length < 3 << 20)
  const [outline] = digester.outlines
  const { plots, choices } = answerOf(outline, slices, { by: 'version', where: [] })
  assert.equal([plots[0].lines[0].labels, plots[0].cutWindows], [['v299'], 400])
  assert.equal(
    choices.map(({ isCut }) => isCut),
    [false, true],
  )
  assert.equal(linesOf(answerOf(outline, slices, { where: [] }).plots[0])[''], Array(400).fill((300 * 301) / 2))

  const get = serve(sessions, windows, rowsIn)
  const {
    plots: [pings],
  } = await get('views/tables/sessions?where.version=v0')
  assert.equal([linesOf(pings)[''], pings.cutWindows], [Array(400).fill(1), 0])
})

test('a window with more groups than are ever held has its exact total, and its largest group', async () => {
  const counts = groupTable({ name: 'counts', by: ['id'], sums: [], description: { columns: { n: { kind: 'sum' } } } })
  const rows = Array.from({ length: 60_000 }, (_, at) => ({ window: DAY, key: { id: `${at}` }, value: { n: at } }))
  const get = serve(counts, [DAY], () => rows)
  assert.equal(linesOf((await get('views/tables/counts')).plots[0]), { '': [(60_000 * 59_999) / 2] })
  const [{ lines, latest, cutWindows }] = (await get('views/tables/counts?by=id')).plots
  assert.equal([lines[0], cutWindows], [{ labels: ['59999'], values: [59_999] }, 1])
  assert.equal([latest.length, latest.at(-1)], [100, [['59900'], 59_900]])
})

test('the rows of a table with no description are not combined, even if their long keys begin alike', async () => {
  const plain = groupTable({ name: 'plain', by: ['text'], sums: ['n'] })
  const rows = [1, 2].map((n) => ({ window: DAY, key: { text: `${'x'.repeat(500)}${n}` }, value: { n } }))
  const [{ by, lines }] = (await serve(plain, [DAY], () => rows)('views/tables/plain')).plots
  assert.equal([by, lines.map(({ values }) => values)], [['text'], [[2], [1]]])
  assert.ok(lines[0].labels[0].length < 130)
})

test("a client table has counts, sums and means by its text, and no table brings a client's id to the page", async () => {
  const schema = record({ owner: 'string', on: 'boolean', size: ['null', 'long'], tags: { type: 'array' } })
  const machines = clientTable({ name: 'machines', schema })
  const rows = [
    ['id-a', true, 3n],
    ['id-b', true, null],
    ['id-c', false, 6],
  ].map(([client_id, on, size]) => ({
    window: DAY,
    key: { client_id },
    value: { owner: client_id.toUpperCase(), on, size },
  }))
  const answer = await serve(machines, [DAY], () => rows)('views/tables/machines?by=on')
  assert.equal(answer.plots.map(linesOf), [
    { true: [2], false: [1] },
    { true: [3], false: [6] },
    { true: [3], false: [6] },
  ])

  const byId = groupTable({ name: 'by-id', by: ['client_id'], sums: ['size'] })
  const counted = await serve(byId, [DAY], () => rows)('views/tables/by-id')
  assert.equal(counted.plots.map(linesOf), [{ '': [3] }])
  assert.not.match(JSON.stringify([answer, counted]), /id-a/i)
})

test("a CSV file has every group and each window's standing, and its text is no formula", async () => {
  const labels = ['=1+1', 'a,"b"\n', ...'cdefgh']
  const rowsIn = (window) => labels.slice(0, window === DAY ? 8 : 1).map((os) => session(os, '1', 2, window))
  const get = serve(sessions, [DAY - 1, DAY, DAY + 1], rowsIn)
  const lines = [
    'day,version,os,mean,window_standing,groups_left_out',
    "2016-12-31,1,'=1+1,2,incomplete,false",
    ...["'=1+1", '"a,""b""\n"', ...'cdefgh'].map((os) => `2017-01-01,1,${os},2,final,false`),
    "2017-01-02,1,'=1+1,2,open,false",
  ]
  assert.is(await get('views/tables/sessions/csv?measure=mean&by=os&where.version=1'), `${lines.join('\n')}\n`)
})

test('only a window that has changed is read again, and a table whose rows throw says so', async () => {
  let rows = [session('Linux', '1', 1)]
  const source = sourceOf('sessions', [DAY, DAY + 1], (window) => rows.map((row) => ({ ...row, window })))
  const digester = new Digester([topologyOf(sessions)], source)
  await digester.slices('sessions', REACHED)
  source.versions.set(DAY + 1, '2')
  await digester.slices('sessions', REACHED)
  assert.equal(source.reads, [DAY, DAY + 1, DAY + 1])

  source.versions.set(DAY, '2')
  rows = undefined
  assert.match((await digester.slices('sessions', REACHED)).absence, /^Its rows cannot be read: /)
})

const churnRow = (window, changes = {}, n_profiles = 1) => ({
  window,
  key: {
    ...{ channel: 'release', geo: 'DE', is_funnelcake: 'no', acquisition_period: '2017-01-01', start_version: '50.0' },
    ...{ sync_usage: 'no', current_version: '50.0', current_week: '0', is_active: 'yes', ...changes },
  },
  value: { n_profiles, usage_hours: 2 * n_profiles, sum_squared_usage_hours: 0 },
})

async function weeksOf(rows) {
  const source = sourceOf(
    'churn',
    rows.map(({ window }) => window),
    (week) => rows.filter(({ window }) => window === week),
  )
  return new Digester(builtInTopologies(), source).weeks(REACHED)
}

test('usage is summed by week, under any filter', async () => {
  const weeks = await weeksOf([
    churnRow(DAY, {}, 10),
    churnRow(DAY, { acquisition_period: '2014-01-05' }, 100),
    churnRow(DAY + 7, { current_week: '0' }, 2),
    churnRow(DAY + 7, { current_week: '1', geo: 'US' }, 3),
  ])
  const profiles = (filter) => usageOf(weeks, filter).weeks.map(({ summary }) => summary.profiles)
  assert.equal(usageOf(weeks, {}).weeks[0].summary, { profiles: 110, hours: 220 })
  assert.equal([{}, { geo: 'US' }, { geo: 'nowhere' }].map(profiles), [
    [110, 5],
    [0, 3],
    [0, 0],
  ])
})

test('100,000 churn rows and 200,000 Android rows, all different, give small views with exact totals', async () => {
  const weeks = await weeksOf(
    Array.from({ length: 100_000 }, (_, at) =>
      churnRow(DAY, { current_version: `${at}`, channel: `c${at % 499}`, geo: `g${at % 31}` }),
    ),
  )
  assert.equal(usageOf(weeks, {}).weeks[0].summary, { profiles: 100_000, hours: 200_000 })
  assert.ok(JSON.stringify(weeks).length < 1_000_000)

  const pings = Array.from({ length: 200_000 }, (_, at) => ({
    window: DAY,
    key: { client_id: `client-${at >> 1}`, document_id: `${at}` },
    value: { device: `device ${at}`, osversion: null, appversion: '50.0' },
  }))
  const android = builtInTopologies().find(({ name }) => name === 'android-clients')
  const get = serve(android.tables[0], [DAY], () => pings, android)
  const answer = await get('views/tables/android-clients?by=osversion')
  assert.equal(linesOf(answer.plots[0]), { unknown: [100_000] })
  assert.ok(JSON.stringify(answer).length < 20_000)
})

test.run()
