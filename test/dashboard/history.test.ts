// What the dashboard and the report show of a state that has been through several runs, or an earlier version.
import { cpSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { days, defineTopology, groupTable, run } from '../../src/index.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { viewedState } from '../../src/runtime/embedded/viewed-state.js'
import { under } from '../../src/state/keys.js'
import { packageFile } from '../../src/util/files.js'
import { builtInTopologies } from '../../topologies/index.js'
import { startAt } from '../embedded/service/support.js'
import { eventually } from '../support/eventually.js'
import { dayOf, mainPing } from '../support/main-pings.js'
import { filesUnder, linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { linesOf, reportData, routesOf } from './support.js'

const topologies = builtInTopologies()
const viewing = (state, check) =>
  readState(state, topologies, async (snapshot) => check(routesOf(viewedState(snapshot), topologies), snapshot))

/** Enough pings to move the watermark. */
const crowdOn = (day) => Array.from({ length: 16 }, (_, n) => mainPing(day * 86_400_000, { client: `crowd-${n}` }))
const FIRST = dayOf('2017-01-01')

test('report.html has the same bytes from one run or from several, and holds no client id', async () => {
  const { pings } = await generate(scratch(), { clients: 150, days: 14 })
  const inputs = filesUnder(pings).map((name) => join(pings, name))
  const [whole, parts, state] = [scratch(), scratch(), scratch()]
  await run({ inputs, out: whole, threads: 1 })
  await run({ inputs: inputs.slice(0, 18), out: parts, state, threads: 1 })
  await run({ inputs, out: parts, state, threads: 1, commitSize: 100 })
  // A file's revision tells of its history.
  const [report, resumed] = [whole, parts].map((out) => readFileSync(join(out, 'report.html'), 'utf8'))
  assert.ok(report === resumed.replace(/"revision":2/g, '"revision":1'))

  const clients = inputs.flatMap((path) =>
    [...readFileSync(path, 'utf8').matchAll(/"clientId": ?"([^"]+)"/g)].map(([, id]) => id),
  )
  assert.ok(clients.length > 150)
  assert.equal(
    [...new Set(clients)].filter((id) => report.includes(id)),
    [],
  )
})

test('a run reads only the changed windows for its report, unless the last report is gone', async () => {
  const read = new Set()
  const table = groupTable({
    name: 'seen',
    by: [],
    sums: ['day'],
    contributes: (_state, day) => [[{}, { day }]],
    value: ({ day }) => read.add(day) && day,
    schema: 'int',
  })
  const topology = defineTopology({
    name: 'seen',
    reads: [{ type: 'main' }],
    fields: {},
    period: days(),
    state: 'int',
    fold: () => 1,
    tables: [table],
  })
  const [out, state] = [scratch(), scratch()]
  async function readFor(...sent) {
    read.clear()
    const inputs = [linesFile(sent.map((day) => mainPing(day * 86_400_000)))]
    await run({ inputs, out, state, threads: 1, tables: [], topology: [topology] })
    return [[...read].sort(), reportData(out).slices[0].windows.map(({ summary }) => summary[0].groups[0][1][0])]
  }
  const all = [0, 1, 2, 3].map((at) => FIRST + at)
  await readFor(...all.slice(0, 3))
  assert.equal(await readFor(all[3]), [[all[3]], all])
  rmSync(join(out, 'report.html'))
  assert.equal(await readFor(all[3]), [all, all])
})

test('100 days are charted and queried after their sealing, from a state that holds no summary', async () => {
  const [out, state] = [scratch(), scratch()]
  const all = Array.from({ length: 100 }, (_, at) => FIRST + at)
  await run({ inputs: [linesFile(all.flatMap(crowdOn))], out, state, threads: 1, retention: 7, history: 400 })
  await viewing(state, async (get, { store }) => {
    const { windows, plots } = await get('views/tables/addon-okrs')
    assert.equal([windows.map(({ window }) => window), linesOf(plots[0])['']], [all, Array(100).fill(0)])
    assert.equal(
      (await get('tables/addon-okrs')).rows.map(({ value }) => value.n_clients),
      Array(100).fill(16),
    )
    assert.equal(
      (await get('views/cohorts')).weeks.map(({ summary }) => summary.profiles),
      Array(15).fill(16),
    )

    const ofClients = await get('views/tables/client-weeks')
    assert.ok(ofClients.windows.length < 5)
    assert.equal(new Set(linesOf(ofClients.plots[0])['']), new Set([16]))
    assert.match(ofClients.notes[0], /gone from here once it is past --retention/)
    for await (const keys of store.scanKeys(under('summary'))) assert.equal(keys, [])
  })
})

// Format 1 made this state from 30 generated days with --retention 1. The JSON is from the report.html that it wrote.
const fixture = (name) => packageFile(`test/fixtures/format-1/${name}`)
const shown = JSON.parse(readFileSync(fixture('shown-from-summaries.json'), 'utf8'))
const total = (items, name) => items.reduce((sum, item) => sum + item[name], 0)

test('the summaries of format 1 are shown as it showed them, but not one whose window has changed since', async () => {
  const state = join(scratch(), 'state')
  cpSync(fixture('state-with-summaries'), state, { recursive: true })
  const profilesIn = ({ summary }) => summary.cells.reduce((sum, number, at) => sum + (at % 7 === 5 ? number : 0), 0)
  const assertShown = async (get, [weeks, goals]) => {
    const [cohorts, okrs, android] = await Promise.all(
      ['cohorts', 'tables/addon-okrs', 'tables/android-clients'].map((path) => get(`views/${path}`)),
    )
    const before = ({ window }) => window < FIRST + 30
    assert.equal(
      cohorts.weeks.filter(before).map(({ window, summary }) => [window, summary.profiles]),
      weeks.map((week) => [week.window, profilesIn(week)]),
    )
    assert.equal(
      okrs.windows.filter(before).map(({ window }, at) => [window, okrs.plots[1].lines[0].values[at]]),
      goals.map(({ window, summary }) => [window, total(summary, 'addons') / total(summary, 'clients')]),
    )
    assert.match(okrs.notes.join(), /summaries that an earlier version kept/)
    assert.equal(
      linesOf(android.plots[0])[''],
      shown.android.days.map(({ summary }) => summary),
    )
    assert.equal(android.choices[1].top, shown.android.device)
  }
  await viewing(state, async (get) => {
    assert.ok((await get('tables/addon-okrs')).rows.every(({ key }) => key.day > '20170120'))
    await assertShown(get, [shown.weeks, shown.goals])
  })

  // The last day and week get one more ping, and are then sealed with no history.
  const later = [mainPing('2017-01-30T23:00Z', { client: 'new' }), ...crowdOn(FIRST + 70)]
  await run({ inputs: [linesFile(later)], out: scratch(), state, threads: 1, retention: 1 })
  await viewing(state, (get) => assertShown(get, [shown.weeks.slice(0, -1), shown.goals.slice(0, -1)]))
})

test('on a state of format 1, active users start from the upgrade, and their first weeks are marked', async () => {
  const state = join(scratch(), 'state')
  cpSync(fixture('state-with-summaries'), state, { recursive: true })
  const later = [30, 31, 32, 33].flatMap((day) => crowdOn(FIRST + day))
  await run({ inputs: [linesFile(later)], out: scratch(), state, threads: 1, retention: 7 })
  await viewing(state, async (get) => {
    const [daily, weekly] = (await get('views/tables/active-users')).plots
    assert.equal(daily.standings, ['final', 'final', 'final', 'open'])
    assert.equal(weekly.standings, Array(4).fill('incomplete'))
  })
})

test('a running service stops showing a summary of format 1 when its window changes and is sealed', async () => {
  const folder = scratch()
  cpSync(fixture('state-with-summaries'), join(folder, 'state'), { recursive: true })
  const mill = await startAt('2017-01-30T23:59Z', folder, 7)
  const get = routesOf(mill.service, topologies)
  const daysShown = async () => (await get('views/tables/addon-okrs')).windows.map(({ window }) => window)
  try {
    const before = await daysShown()
    await mill.send({ client: 'new' })
    // A step longer than the retention would be a jump of the clock.
    for (const day of ['2017-02-04', '2017-02-09', '2017-02-14']) {
      mill.setClock(`${day}T23:00Z`)
      const hasReached = async () => (await mill.service.status()).watermark >= Date.parse(day) * 1000
      await eventually('the watermark follows', hasReached, 60_000)
    }
    await eventually('the last day is gone', async () => (await daysShown()).length < before.length, 60_000)
    assert.equal(await daysShown(), before.slice(0, -1))
  } finally {
    await mill.service.stop()
  }
})

test.run()
