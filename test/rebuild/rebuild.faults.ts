import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { numbered } from '../../src/kafka-client/admin.js'
import { deleteBefore, endsOf } from '../../src/kafka-client/offsets.js'
import { topologiesOf } from '../../src/runtime/kafka/application.js'
import { readProgress } from '../../src/runtime/kafka/lag.js'
import { SINK } from '../../src/runtime/kafka/progress.js'
import { packageFile } from '../../src/util/files.js'
import { App, closeApps } from '../kafka/support/app.js'
import { workload } from '../kafka/support/workload.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { countingTopology } from '../support/counting-topology.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { assertTablesAgree, expectedFor, referenceAvailable, tableFlags } from '../support/reference.js'
import { scratch } from '../support/scratch.js'

if (!kafkaAvailable('rebuilds under faults') || !referenceAvailable('rebuilds under faults')) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const UNFINISHED = 'has not finished, so its tables are part old and part new'
const requiring = (name) => `--require ${packageFile(`test/kafka/support/${name}.cjs`)}`
const dyingBeforeCommit = (task) => ({ NODE_OPTIONS: requiring('die-before-commit'), DIE_BEFORE_COMMIT: task })

async function succeed(args) {
  const { status, stdout, stderr } = await pingmill(args)
  assert.is(status, 0, stderr)
  return stdout
}

function rebuild(app, words, options = {}) {
  const application = ['--brokers', brokers, '--topic', app.topic, '--app-id', app.id, '--state', app.state]
  return pingmill(['rebuild', ...words, ...application, ...app.flags], options)
}

async function rebuilt(app, words) {
  const { status, stdout, stderr } = await rebuild(app, words)
  assert.is(status, 0, stderr)
  return stdout
}

const pingsOn = (day) => ['a', 'b', 'c'].map((client) => mainPing(`2017-01-${day}T12:00Z`, { client }))
const seenIn = async (app) => (await app.rows('seen')).map(({ day, pings }) => `${day} ${pings}`).sort()

test('a state that is killed before each write of a rebuild ends with the tables of the reference', async () => {
  const corpus = await generate(scratch(), { clients: 1500, days: 35, seed: 44, dirty: true })
  const [state, out] = [join(scratch(), 'state'), join(scratch(), 'out')]
  const flags = ['--state', state, ...tableFlags(corpus, 5)]
  const run = ['run', corpus.pings, '--out', out, ...flags]
  await succeed([...run, '--tables', 'top-addons,addon-aggregates,android-clients'])
  let refusals = 0
  for (let write = 1; ; write++) {
    const env = { NODE_OPTIONS: requiring('die-before-write'), DIE_BEFORE_WRITE: `c,${write}` }
    if (!(await pingmill(['rebuild', 'churn', corpus.pings, ...flags], { env })).signal) break
    if ((await pingmill(run)).stderr.includes(UNFINISHED)) refusals++
    assert.not(existsSync(join(state, 'rebuild')))
  }
  assert.ok(refusals > 1)
  await succeed(run)
  await assertTablesAgree(await expectedFor([corpus.pings], tableFlags(corpus, 5)), out)
})

test('a service is rebuilt from its spool, once it has stopped', async () => {
  const [state, out] = [join(scratch(), 'state'), join(scratch(), 'out')]
  const serve = ['serve', '--state', state, '--out', out, '--port', 0, '--no-train']
  const seen = ['--topology', countingTopology()]
  const service = startPingmill(serve)
  const url = await eventually('it listens', () => /at (http\S+)\//.exec(service.printed.stdout)?.[1])
  await succeed(['send', linesFile(pingsOn('02').map((ping, at) => ({ ...ping, id: `id-${at}` }))), '--url', url])
  await eventually('they count', async () => (await (await fetch(`${url}/api/status`)).json()).accepted === 3)
  assert.match((await pingmill(['rebuild', 'seen', '--state', state, ...seen])).stderr, 'in use')
  service.child.kill('SIGTERM')
  await service.ended
  const [day] = /\d{8}/.exec(await succeed(['rebuild', 'seen', '--state', state, ...seen]))
  await succeed([...serve, ...seen, '--until-caught-up'])
  assert.match(readFileSync(join(out, 'seen', `${day}.csv`), 'utf8'), 'old,3')
})

test('on Kafka, tables that are added by rebuild equal the reference, after a kill with pings under way and one in the rebuild', async () => {
  const work = await workload({ clients: 400, days: 35, seed: 45, dirty: true })
  const app = await work.newApp(brokers)
  const flags = ['--tables', 'addon-aggregates', '--session-timeout', 2]
  await work.feed(app, 0.5)
  await app.catchUp({ flags })
  await work.feed(app, 0.7)
  await app.start({ flags, env: dyingBeforeCommit('fold-0') }).ended
  await work.feed(app, 0.8)
  const decoded = async () => (await readProgress(app.cluster, app.names)).marks('decode').map(({ offset }) => offset)
  const before = await decoded()

  await eventually('the instance has left', async () => (await rebuild(app, ['android-clients'])).status === 0)
  const counts = await app.counts()
  assert.is((await rebuild(app, ['churn'], { env: dyingBeforeCommit('fold-1') })).signal, 'SIGKILL')
  assert.match((await app.startJob().finished(1)).printed.stderr, UNFINISHED)
  assert.match((await pingmill(['status', '--brokers', brokers, '--app-id', app.id])).stdout, UNFINISHED)
  const final = ['subscribe', 'churn', '--final', '--until-caught-up', '--brokers', brokers, '--app-id', app.id]
  assert.match((await pingmill(final)).stderr, UNFINISHED)
  await rebuilt(app, ['churn'])
  await rebuilt({ ...app, state: join(scratch(), 'another') }, ['top-addons'])
  for (const name of ['active-users', 'retention', 'addon-usage', 'events']) await rebuilt(app, [name])
  assert.equal([await app.counts(), await decoded()], [counts, before])
  const { topologies } = await topologiesOf(app.cluster, app.names)
  assert.ok(topologies.every(({ since }) => since === null))

  await work.feed(app)
  await app.catchUp()
  await assertTablesAgree(work.expected, app.out)
  const twin = await work.newApp(brokers)
  await work.feed(twin)
  await twin.catchUp()
  const sorted = async (from, table) => (await from.rows(table)).map((row) => JSON.stringify(row)).sort()
  for (const table of ['churn', 'client-weeks', 'locale-addons', 'client-profiles', 'android-clients'])
    assert.equal(await sorted(app, table), await sorted(twin, table), table)
  const extents = (from) => from.files().map(({ path, sha256, complete }) => [path, sha256, complete])
  assert.equal(extents(app), extents(twin))
})

test('on Kafka, days that the topic has dropped keep their rows until files give them, and a changed definition starts anew', async () => {
  const app = await App.create(brokers, { flags: ['--retention', 'unlimited'] })
  const withSeen = (edit = {}) => ['--topology', countingTopology(edit)]
  const [early, late] = [pingsOn('02'), pingsOn('03')]
  await app.send(early)
  const cut = await endsOf(app.cluster, numbered(app.topic, app.inputs))
  await app.send(late)
  const instance = app.start({ flags: withSeen({ inFold: 'return 100' }) })
  await instance.statusWhen('all are read', ({ read }) => read === 6)
  assert.match((await rebuild(app, ['seen', ...withSeen()])).stderr, 'stop every instance first')
  await instance.stop()
  await deleteBefore(app.cluster, cut)

  assert.match(await rebuilt(app, ['seen', ...withSeen()]), 'Windows before 20170103 keep what they had')
  assert.equal(await seenIn(app), ['20170102 300', '20170103 3'])
  await rebuilt(app, ['seen', linesFile(early), ...withSeen()])
  assert.equal(await seenIn(app), ['20170102 3', '20170103 3'])

  await app.send([mainPing('2017-01-03', { type: 'crash' })])
  await app.catchUp({ flags: withSeen() })
  await rebuilt(app, ['seen', '--yes', ...withSeen({ type: 'crash' })])
  assert.equal(await seenIn(app), ['20170103 1'])
})

test('on Kafka, a new table gets the rows and the files of sealed windows', async () => {
  const app = await App.create(brokers, { inputs: 1, flags: ['--retention', 3] })
  const seen = ['--topology', countingTopology()]
  const days = ['02', '03', '08', '09'].map((day) => Array.from({ length: 4 }, () => pingsOn(day)).flat())
  await app.send(days.flat().map((ping, at) => ({ ...ping, clientId: `client-${at % 12}` })))
  const instance = app.start({ flags: ['--grace', 0, '--no-train'] })
  await instance.until(
    'two days are sealed',
    async () => (await readProgress(app.cluster, app.names)).of(SINK).sealedThrough > Date.parse('2017-01-04') * 1000,
  )
  await instance.stop()
  assert.match(await rebuilt(app, ['seen', '--out', app.out, ...seen]), 'Wrote 2 files of sealed windows')
  await app.catchUp({ flags: seen })
  assert.equal(await seenIn(app), ['20170102 12', '20170103 12', '20170108 12', '20170109 12'])
  assert.equal(
    app.files('seen/').map(({ sealed }) => sealed),
    [true, true, false, false],
  )
})

test.run()
