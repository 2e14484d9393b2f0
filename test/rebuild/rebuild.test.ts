import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { clients, days, defineTopology, field, groupTable, max, pings, summarize } from '../../src/api/index.js'
import { generateLines } from '../../src/apps/generate/generate.js'
import { rebuildTopology } from '../../src/cli/actions/rebuild.js'
import { run } from '../../src/run.js'
import { planDrop } from '../../src/runtime/embedded/drop.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { builtInTopologies } from '../../topologies/index.js'
import { countingTopology } from '../support/counting-topology.js'
import { baselinePing } from '../support/glean-pings.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { entriesOfState, linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { USAGE_TABLES } from '../usage/support.js'

const places = (more = {}) => ({
  out: join(scratch(), 'out'),
  state: join(scratch(), 'state'),
  minInstalls: 1,
  ...more,
})
const runOn = (records, options) => run({ ...options, inputs: [linesFile(records)] })
const rebuildOn = (name, records, options, showCount = (_done, _total, _unit) => {}) =>
  rebuildTopology(
    name,
    { ...options, out: options.out && [options.out], inputs: [linesFile(records)] },
    { say() {}, show() {}, showCount },
  )
const failureOf = (promise) => promise.then(() => 'it did not fail', String)
const withSeen = (options, edit = {}) => ({ ...options, topology: [countingTopology(edit)] })
const pingsOn = (...dates) =>
  dates.flatMap((day) => ['a', 'b', 'c'].map((client) => mainPing(`2017-01-${day}T12:00Z`, { client })))
const filesOf = (out, output) => manifestOf(out).files.filter((file) => file.output === output)
const extents = (out) => manifestOf(out).files.map(({ path, final, complete }) => [path, final, complete])
const stopOnceBegun = (_done, _total, unit) => {
  if (unit === 'clients rebuilt') throw new Error('stopped')
}

/** The pings that `seen` has counted on each day. */
async function seenIn(options) {
  await runOn([], options)
  const count = (path) => Number(readFileSync(join(options.out, path), 'utf8').trim().split(',').at(-1))
  return Object.fromEntries(filesOf(options.out, 'seen').map(({ window, path }) => [window.slice(-2), count(path)]))
}

test('built-in tables that are added by rebuild equal those that ran from the start, and go on alike', async () => {
  const lines = [...generateLines({ clients: 60, days: 50, seed: 41, dirty: true })].map(String)
  const cut = Math.floor(lines.length * 0.8)
  const leaving = JSON.parse(lines.find((line) => line.includes('"name":"Firefox"'))).clientId
  const early = [...lines.slice(0, cut), ...lines.slice(0, 50)]
  const [whole, added] = [places(), places()]
  for (const options of [whole, { ...added, tables: ['addon-aggregates'] }]) {
    await runOn(early, options)
    await runOn([deletionRequest('2017-01-20', leaving)], options)
  }
  const { total } = await runOn([], { ...added, tables: ['addon-aggregates'] })

  // The input lacks the deletion request, and has pings that the state has not read yet.
  for (const name of ['churn', 'top-addons', ...USAGE_TABLES]) await rebuildOn(name, lines, added)
  await rebuildOn('android-clients', early, added)
  assert.equal((await runOn([], added)).total, total)
  assert.equal(tableDigests(added.out), tableDigests(whole.out))
  assert.equal(extents(added.out), extents(whole.out))

  for (const options of [whole, added]) await runOn(lines, options)
  assert.equal(tableDigests(added.out), tableDigests(whole.out))
  const report = await readState(added.state, builtInTopologies(), ({ client }) => client(leaving))
  assert.equal(report, { client_id: leaving, deleted: true, documents: [], tables: {} })
})

test('a rebuild that has nothing to correct leaves every client and group as it was', async () => {
  const lines = [...generateLines({ clients: 20, days: 70, seed: 42 })]
  const options = places()
  const held = async () => (await entriesOfState(options.state)).filter(([key]) => /^[cgrt]\0/.test(key))
  await runOn(lines, options)
  const before = await held()
  await rebuildOn('churn', lines, options)
  assert.equal(await held(), before)
})

test('a rolling table is added by rebuild beside one that has counted pings with no client id', async () => {
  const reads = [{ type: 'main' }]
  const all = summarize({ name: 'all', reads, per: 'ping', measures: { n: pings() } })
  const longest = max(field.integer('payload.info.subsessionLength'))
  const users = summarize({ name: 'users', reads, measures: { wau: clients({ days: 7 }), longest } })
  const records = [...pingsOn('02', '04'), mainPing('2017-01-04T13:00Z', { client: undefined })]
  const [whole, added] = [0, 1].map(() => places({ tables: [], topology: [all, users] }))
  await runOn(records, whole)
  await runOn(records, { ...added, topology: [all] })
  await rebuildOn('users', records, added)
  await runOn([], added)
  assert.equal([tableDigests(added.out), extents(added.out)], [tableDigests(whole.out), extents(whole.out)])
})

test('of two copies of a ping, the one counts that the state counted', async () => {
  const [first, second] = ['2017-01-03', '2017-01-02'].map((day) => mainPing(day, { document: 'twice' }))
  const options = places()
  await runOn([first, second], options)
  await rebuildOn('seen', [second, first], withSeen(options))
  assert.equal(await seenIn(withSeen(options)), { '03': 1 })
})

test('a corrected fold reaches the windows that the input covers, and the others keep their rows and files', async () => {
  const pings = pingsOn('02', '03', '04', '05')
  const options = places()
  await runOn(pings, withSeen(options, { inFold: 'return 100' }))
  const { windows, notices } = await rebuildOn('seen', pings.slice(4), withSeen(options))
  assert.equal(windows, ['20170104', '20170105'])
  assert.equal(notices, [
    'The input lacks 4 pings that the state has counted, the last submitted at 2017-01-03T12:00:00.000Z.',
    'Windows before 20170104 keep what they had.',
  ])
  assert.equal(await seenIn(withSeen(options)), { '02': 300, '03': 300, '04': 3, '05': 3 })
})

test('a new table is not complete in a window that the input covers in part', async () => {
  const pings = pingsOn('02', '03', '04', '05')
  const options = places()
  await runOn(pings, options)
  await rebuildOn('seen', pings.slice(4), withSeen(options))
  assert.equal(await seenIn(withSeen(options)), { '03': 2, '04': 3, '05': 3 })
  assert.equal(
    filesOf(options.out, 'seen').map(({ complete }) => complete),
    [false, true, false],
  )
})

test('an input that lacks the latest pings is refused, and changes nothing', async () => {
  const pings = pingsOn('02', '03')
  const options = withSeen(places())
  await runOn(pings, options)
  assert.match(await failureOf(rebuildOn('seen', pings.slice(0, 3), options)), 'lacks 3 pings')
  assert.equal(await seenIn(options), { '02': 3, '03': 3 })
})

test('the ids of pings that only a dropped topology read do not pass for a gap', async () => {
  const pings = [...pingsOn('02'), mainPing('2017-01-03', { type: 'crash' })]
  const options = places()
  await runOn(pings, withSeen(options, { type: 'crash' }))
  await (await planDrop(options.state, 'seen')).carryOut()
  assert.equal((await rebuildOn('churn', pings, options)).notices, [])
})

test('nor do those of pings with no client id, which count once in a topology that reads them', async () => {
  const events = (name) =>
    defineTopology({
      name,
      reads: [{ type: 'event' }],
      fields: {},
      period: days(),
      per: 'ping',
      state: 'int',
      fold: () => 1,
      tables: [groupTable({ name, by: [], sums: ['n'], contributes: (n) => [[{}, { n }]] })],
    })
  const [read, unread] = ['02', '03'].map((day) => mainPing(`2017-01-${day}`, { type: 'event', client: undefined }))
  const pings = [...pingsOn('02'), read]
  const options = places({ topology: [events('first')] })
  await runOn(pings, options)
  assert.equal((await rebuildOn('churn', pings, options)).notices, [])
  const both = { ...options, topology: [events('first'), events('second')] }
  assert.equal((await rebuildOn('second', [...pings, unread], both)).windows, ['20170102'])
  assert.is((await runOn([read, unread], both)).accepted, 1)
})

test('a changed definition needs --yes, and then counts the pings that the state had ignored, once', async () => {
  const crashes = ['02', '04'].map((day) => mainPing(`2017-01-${day}`, { type: 'crash', client: 'z' }))
  const pings = [...pingsOn('02'), ...crashes]
  const options = places()
  const changed = withSeen(options, { type: 'crash' })
  await runOn(pings, withSeen(options))
  assert.match(await failureOf(runOn([], changed)), 'pingmill rebuild seen')
  assert.match(await failureOf(rebuildOn('seen', pings, changed)), 'add --yes')
  await rebuildOn('seen', pings, { ...changed, yes: true })
  assert.is((await runOn(crashes, changed)).duplicates, 2)
  assert.equal(await seenIn(changed), { '02': 1, '04': 1 })
})

test('a flag that would change other tables needs --yes', async () => {
  const pings = pingsOn('02')
  const options = places({ localeChannels: ['beta'] })
  await runOn(pings, options)
  const failure = await failureOf(rebuildOn('churn', pings, { state: options.state }))
  assert.match(failure, '--locale-channels was beta at the last start, and is now release')
})

test('when --app changes several topologies, the others are dropped first, and each is then rebuilt', async () => {
  const pings = ['Firefox', 'Thunderbird'].map((app) => mainPing('2017-01-02', { app, client: app, addons: ['a'] }))
  const tables = ['churn', 'top-addons']
  const [whole, changed] = [0, 1].map(() => places({ tables, app: 'Thunderbird' }))
  await runOn(pings, whole)
  await runOn(pings, { ...changed, app: 'Firefox' })
  assert.match(await failureOf(rebuildOn('churn', pings, { ...changed, yes: true })), '"pingmill drop top-addons" now')
  await (await planDrop(changed.state, 'top-addons')).carryOut()
  for (const name of tables) await rebuildOn(name, pings, { ...changed, yes: true })
  await runOn([], changed)
  assert.equal(tableDigests(changed.out), tableDigests(whole.out))
})

test('a built-in topology that has learnt a kind of ping gets those that the state had ignored', async () => {
  const android = builtInTopologies().find(({ name }) => name === 'android-clients')
  const earlier = { ...android, reads: android.reads.filter(({ format }) => format !== 'glean') }
  const pings = [...pingsOn('02'), baselinePing('2017-01-02', { app: 'org-mozilla-firefox', client: 'phone' })]
  const options = places({ tables: ['churn', 'android-clients'] })
  await runOn(pings, { ...options, tables: ['churn'], topology: [earlier] })
  assert.equal((await rebuildOn('android-clients', pings, options)).windows, ['20170102'])
})

test('a rebuild mends the pings that a topology failed on, and tells of those that it still does', async () => {
  const pings = pingsOn('02', '03')
  const options = places()
  const failing = withSeen(options, { inFold: 'throw new Error("oops")' })
  const lost = () => readState(options.state, [], async ({ progress }) => progress.losses.map(({ count }) => count))
  await runOn(pings, failing)
  assert.match((await rebuildOn('seen', pings, failing)).errors[0], 'oops')
  assert.equal(await lost(), [6])
  assert.equal((await rebuildOn('seen', pings, withSeen(options))).errors, [])
  assert.equal(await lost(), [])
  assert.equal(await seenIn(withSeen(options)), { '02': 3, '03': 3 })
})

test('an archive gives a new table the files and the history of sealed windows, and the profiles that they carry over', async () => {
  const lines = [...generateLines({ clients: 25, days: 120, seed: 43 })]
  const [early, late] = [lines.slice(0, -200), lines.slice(-200)]
  const [whole, added] = [places({ retention: 7 }), places({ retention: 7 })]
  await runOn(early, whole)
  await runOn(early, { ...added, tables: ['churn'] })
  for (const name of ['top-addons', 'addon-aggregates', 'android-clients', ...USAGE_TABLES])
    await rebuildOn(name, early, added)
  for (const options of [whole, added]) await runOn(late, options)
  assert.ok(manifestOf(added.out).files.some(({ output, sealed }) => output === 'locale' && sealed))
  const topologies = builtInTopologies()
  const groupsOf = async ({ state }) => (await entriesOfState(state)).filter(([key]) => key.startsWith('g\0'))
  const windowsOf = ({ state }) =>
    readState(state, topologies, async ({ tables }) => [...(await tables.windows(topologies[1])).keys()])
  const entriesOf = ({ out }) => manifestOf(out).files.map(({ revision, ...entry }) => entry)
  for (const read of [entriesOf, groupsOf, windowsOf]) assert.equal(await read(added), await read(whole))
})

test('the past of a state that stays is handed on to the rebuilt ones', async () => {
  const totals = groupTable({
    name: 'totals',
    by: [],
    sums: ['n'],
    contributes: (n, _window, past) => [[{}, { n: n + (past ?? 0) }]],
  })
  const counting = (weight) =>
    defineTopology({
      name: 'totals',
      reads: [{ type: 'main' }],
      fields: {},
      period: days(),
      state: 'int',
      fold: (n) => (n ?? 0) + weight,
      past: { windows: 30, schema: 'int', add: (past, n) => (past ?? 0) + n },
      tables: [totals],
    })
  const [pings, later] = [pingsOn('02', '03', '04'), pingsOn('05')]
  const options = places({ tables: [] })
  const [wrong, right] = [100, 1].map((weight) => ({ ...options, topology: [counting(weight)] }))
  const sums = () =>
    readState(options.state, right.topology, ({ tables }) =>
      tables
        .rows(totals, 0, 20_000)
        .map(({ value }) => value.n)
        .toArray(),
    )
  await runOn(pings, wrong)
  await rebuildOn('totals', pings.slice(3), right)
  await runOn(later, right)
  assert.equal(await sums(), [300, 303, 306, 309])
  await rebuildOn('totals', [...pings, ...later], right)
  assert.equal(await sums(), [3, 6, 9, 12])
})

test('a half-rebuilt state starts only once the rebuild is finished, or the topology dropped', async () => {
  const pings = pingsOn('02', '03')
  const options = withSeen(places())
  await runOn(pings, options)
  const interrupt = async () => {
    assert.match(await failureOf(rebuildOn('seen', pings, options, stopOnceBegun)), 'stopped')
    const readTables = () => readState(options.state, builtInTopologies(), async () => {})
    for (const start of [readTables, () => runOn([], options), () => rebuildOn('churn', pings, options)])
      assert.match(await failureOf(start()), 'the rebuild of seen has not finished')
  }
  await interrupt()
  await rebuildOn('seen', pings, options)
  assert.equal(await seenIn(options), { '02': 3, '03': 3 })
  assert.not(existsSync(join(options.state, 'rebuild')))

  await interrupt()
  await (await planDrop(options.state, 'seen')).carryOut()
  assert.equal((await runOn([], options)).errors, [])
})

test('windows that only an interrupted rebuild could reach keep their files, and that is a problem', async () => {
  const pings = pingsOn('02', '03', '04')
  const options = places()
  await runOn(pings, withSeen(options, { inFold: 'return 100' }))
  await failureOf(rebuildOn('seen', pings, withSeen(options), stopOnceBegun))
  assert.match((await rebuildOn('seen', pings.slice(3), withSeen(options))).notices[1], 'part old and part new')
  const told = []
  const seen = await seenIn({ ...withSeen(options), onNotice: (notice) => told.push(notice) })
  assert.equal(seen, { '02': 300, '03': 3, '04': 3 })
  assert.match(told.join('\n'), 'keeps seen/20170102.csv')
})

test.run()
