// What the usage tables do to states, output folders and topologies that were there before them.
import { cpSync, existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { rebuildTopology } from '../../src/cli/actions/rebuild.js'
import { csv, days, defineTopology, groupTable, weeks } from '../../src/index.js'
import { loadLibrary, run } from '../../src/run.js'
import { planDrop } from '../../src/runtime/embedded/drop.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { loadTopologies } from '../../src/setup/topologies.js'
import { packageFile } from '../../src/util/files.js'
import { builtInTopologies } from '../../topologies/index.js'
import { mainPing } from '../support/main-pings.js'
import { digestsUnder, linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { USAGE_TABLES } from './support.js'

const fixture = (name) => packageFile(`test/fixtures/format-1/${name}`)
const newPlace = () => join(scratch(), 'place')

async function runWith(options) {
  const notices = []
  const result = await run({ ...options, onNotice: (notice) => notices.push(notice) })
  assert.equal(result.errors, [])
  return { ...result, said: notices.join('\n') }
}

test('a retention file is complete only if the input has the week before its oldest cohort', async () => {
  const out = newPlace()
  const sundays = Array.from({ length: 16 }, (_, week) => Date.parse('2017-01-01') + week * 7 * 86_400_000)
  const pings = sundays.flatMap((at) =>
    Array.from({ length: 20 }, (_, n) => mainPing(at, { client: `${at}-${n}`, created: at / 86_400_000 })),
  )
  await runWith({ inputs: [linesFile(pings)], out })
  const complete = manifestOf(out).files.filter((file) => file.output === 'retention' && file.complete)
  assert.is(complete[0].window, '20170402-20170408')
})

test('on a state of format 1 they start from the upgrade, are complete once their spans are full, and can be rebuilt', async () => {
  const [options, fresh] = [{ out: newPlace(), state: newPlace(), minInstalls: 1 }, newPlace()]
  cpSync(fixture('state'), options.state, { recursive: true })
  const crowd = (at) => Array.from({ length: 20 }, (_, n) => mainPing(at, { client: `${n}`, addons: ['a'] }))
  const later = linesFile(['01-16', '01-23', '02-06', '02-13', '02-20'].flatMap((day) => crowd(`2017-${day}`)))
  const { said } = await runWith({ ...options, inputs: [later] })
  for (const name of USAGE_TABLES) assert.match(said, `Topology ${name} is new to this state`)
  const weeksOf = (output) =>
    manifestOf(options.out).files.flatMap((file) =>
      file.output === output ? `${file.window.slice(4, 8)} ${file.complete}` : [],
    )
  // The state had read up to the second week of January.
  assert.equal(weeksOf('active_users'), [
    '0115 false',
    '0122 false',
    '0129 false',
    '0205 false',
    '0212 true',
    '0219 false',
  ])
  assert.equal(weeksOf('addon_usage').slice(0, 2), ['0115 true', '0122 true'])

  const inputs = [fixture('stored.ndjson.gz'), later]
  const display = { say() {}, show() {}, showCount() {} }
  for (const name of USAGE_TABLES) await rebuildTopology(name, { ...options, out: [options.out], inputs }, display)
  await runWith({ ...options, inputs: [later] })
  await runWith({ inputs, out: fresh, minInstalls: 1 })
  assert.ok(weeksOf('retention').length > 5)
  assert.equal(tableDigests(options.out), tableDigests(fresh))
})

/** A topology as a user of the first release may have written it. */
function own({ name = 'mine', table: tableName = 'mine', output = 'mine', folder = output, file = 'mine' }) {
  const table = groupTable({ name: tableName, by: [], sums: ['n'], contributes: (n: number) => [[{}, { n }]] })
  const files = ({ name: week, rows }) => [
    csv(
      `${folder}/${file}-${week}.csv`,
      ['n'],
      rows(table).map(({ value }) => value),
    ),
  ]
  return defineTopology({
    name,
    reads: [{ type: 'main' }],
    fields: {},
    period: days(),
    state: 'int',
    fold: (n = 0) => n + 1,
    tables: [table],
    outputs: [{ name: output, period: weeks(), reads: [table], files }],
  })
}

const inputs = [linesFile([mainPing('2017-01-02', { created: 17168 })])]
const tables = ['active-users', 'retention']

test("a user's topology, table, output or topic of pings keeps its name, and the built-in table is left out", async () => {
  for (const [options, leftOut, what] of [
    [{ topology: [own({ name: 'events' })] }, 'events', 'topology named events'],
    [{ topology: [own({ table: 'retention' })] }, 'retention', 'table named retention'],
    [{ topology: [own({ output: 'active_users' })] }, 'active-users', 'output named active_users'],
    [{ brokers: ['unused'], appId: 'acme', topic: 'acme.events' }, 'events', 'topic acme.events'],
  ]) {
    const { topologies, notices } = await loadTopologies(options, loadLibrary)
    const missing = USAGE_TABLES.filter((name) => !topologies.some((each) => each.builtIn && each.name === name))
    assert.equal(
      [missing, notices[0]],
      [[leftOut], `You have your own ${what}, so the built-in ${leftOut} is left out.`],
    )
  }
  assert.match(await loadTopologies({ topology: [own({ name: 'churn' })] }, loadLibrary).catch(String), 'already')
})

test("a user's stored topology is never taken for the built-in one, which starts once that is dropped", async () => {
  const options = { inputs, tables, out: newPlace(), state: newPlace() }
  const topology = [own({ name: 'retention', table: 'retention' })]
  await runWith({ ...options, topology })
  assert.match(await run(options).catch(String), 'the state holds your topology retention')
  const seen = await readState(options.state, builtInTopologies(), async ({ topologies, client }) => [
    topologies.some(({ name }) => name === 'retention'),
    (await client('client')).deleted,
  ])
  assert.equal(seen, [false, false])
  await (await planDrop(options.state, 'retention')).carryOut()
  assert.match((await runWith(options)).said, 'Topology retention is new to this state')
})

for (const [what, output] of [
  ['the same name and paths', 'retention'],
  ['another name', 'cohorts'],
]) {
  test(`the folder of a user's output with ${what} stays as it is, also in a run without that topology`, async () => {
    const [out, topology] = [newPlace(), [own({ output, folder: 'retention', file: 'retention' })]]
    await runWith({ inputs, tables, out, topology })
    const theirs = digestsUnder(join(out, 'retention'))
    assert.is(manifestOf(out).files.find(({ path }) => path.startsWith('retention/')).output, output)

    const next = linesFile([mainPing('2017-01-09')])
    const { said, outputs } = await runWith({ inputs: [...inputs, next], tables, out })
    assert.match(said, 'retention/ holds files of an output of yours')
    assert.equal([digestsUnder(join(out, 'retention')), outputs.map(({ name }) => name)], [theirs, ['active_users']])
    assert.ok(existsSync(join(out, 'active_users/active-users-20170108-20170114.csv')))
  })
}

test('a run without a state rewrites the files that the built-in tables wrote before', async () => {
  const out = newPlace()
  await runWith({ inputs, tables, out })
  const { said, outputs } = await runWith({ inputs: [...inputs, linesFile([mainPing('2017-01-09')])], tables, out })
  assert.equal([/of yours/.test(said), outputs.map(({ rows }) => rows)], [false, [8, 2]])
})

test.run()
