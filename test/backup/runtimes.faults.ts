// Backups under load and after mishaps, restored in either runtime and held against the independent reference.
import { cpSync, existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { DeleteObjectCommand } from '@aws-sdk/client-s3'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { deleteTopics, ensureTopics, partitionCounts } from '../../src/kafka-client/admin.js'
import { deleteBefore } from '../../src/kafka-client/offsets.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { ownTopicPlans } from '../../src/runtime/kafka/topics.js'
import { packageFile } from '../../src/util/files.js'
import { App, closeApps } from '../kafka/support/app.js'
import { formerApp, linesOf } from '../kafka/support/format-1.js'
import { workload } from '../kafka/support/workload.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { assertCountsAgree, assertTablesAgree, expectedFor, referenceAvailable } from '../support/reference.js'
import { s3Available, startS3 } from '../support/s3.js'
import { inFlightIn, newPlace, opened } from './support.js'

if (!kafkaAvailable('backups on Kafka') || !referenceAvailable('backups on Kafka')) process.exit()

const [kafka, work] = await Promise.all([startBrokers(), workload({ clients: 1200, dirty: true, seed: 18 })])
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const QUIET = ['--no-train', '--port', 0]
const newApp = () => work.newApp(brokers, { flags: ['--no-train'] })
const { flags } = await newApp()
const tableFlags = flags.filter((flag) => flag !== '--no-train')

async function succeeds(words, options = {}) {
  const { status, stdout, stderr } = await pingmill(words, options)
  assert.is(status, 0, stderr)
  return stdout
}

async function fails(words, options = {}) {
  const { status, stderr } = await pingmill(words, options)
  assert.is(status, 1, stderr)
  return stderr
}

const on = (app) => ['--brokers', brokers, '--app-id', app.id]

async function backupOf(...source) {
  const to = newPlace('backup')
  await succeeds(['backup', ...source, '--to', to])
  return to
}

/** The application then has three partitions, and reads the topic of `source` if that is given. */
async function restoreAs(app, backup, source = undefined) {
  if (source) Object.assign(app, { topic: source.topic, sent: source.sent })
  app.flags = [...app.flags, '--partitions', 3]
  const said = await app.command('restore', backup, '--topic', app.topic, '--partitions', 3)
  assert.match(said, source ? 'where the backup stood' : 'from its start')
  return app
}

async function restoreEmbedded(backup) {
  const state = newPlace('state')
  await succeeds(['restore', backup, '--state', state])
  return state
}

const totalOf = (state) => succeeds(['status', '--state', state, '--json']).then(JSON.parse)

async function serveToEnd(state, more = flags, out = newPlace('out')) {
  await succeeds(['serve', '--state', state, '--out', out, '--until-caught-up', ...QUIET, ...more])
  return out
}

async function assertExact(app, expected = work.expected) {
  await assertTablesAgree(expected, app.out)
  assertCountsAgree(expected, await app.counts())
}

/** Its request comes first of all, and no restored application reads it again, so only the mark keeps it out. */
const GONE = 'gone-before-the-backup'
const [request, revenant] = [deletionRequest('2017-01-01', GONE), mainPing('2017-01-20', { client: GONE })]
const everything = linesFile([...work.lines, revenant])
const withGone = await work.expectedOf(
  [JSON.stringify(request), ...work.lines, JSON.stringify(revenant)].map((line) => Buffer.from(line)),
)

async function assertTopicsAsOf(app, original) {
  const sorted = async (from, table) => (await from.rows(table)).map((row) => JSON.stringify(row)).sort()
  for (const table of ['churn', 'locale-addons', 'addon-okrs', 'client-weeks', 'client-profiles', 'addon-aggregates']) {
    const rows = await sorted(app, table)
    assert.ok(rows.length > 0, table)
    assert.equal(rows, await sorted(original, table), table)
  }
}

test('backups of an application under load restore exactly, on Kafka with other partitions and embedded', async () => {
  const app = await newApp()
  await app.send([request])
  app.sent = 0
  const instances = [app.start(), app.startAnother()]
  await Promise.all(instances.map((instance) => instance.ready()))
  let isLoading = true
  const feeding = (async () => {
    for (; isLoading; await app.cluster.pause(100)) await app.send(work.lines.slice(app.sent, app.sent + 15))
  })()
  await eventually('pings are folded', async () => (await app.counts()).accepted > 200)
  const backups = [await backupOf(...on(app)), await backupOf(...on(app))]
  const sentMeanwhile = app.sent
  isLoading = false
  await feeding
  assert.ok(sentMeanwhile < work.lines.length, 'the load ended first')
  await work.feed(app)
  await app.send([revenant])
  await Promise.all(instances.map((instance) => instance.stop()))
  await app.catchUp()
  await assertExact(app, withGone)

  const restored = await restoreAs(await newApp(), backups[0], app)
  await restored.catchUp()
  await assertExact(restored, withGone)
  await assertTopicsAsOf(restored, app)

  const [state, out] = [await restoreEmbedded(backups[1]), newPlace('out')]
  await succeeds(['run', everything, '--state', state, '--out', out, ...tableFlags])
  await assertTablesAgree(withGone, out)
  assert.is((await totalOf(state)).accepted, withGone.counts.accepted)
})

test('backups of an embedded service under load restore exactly in both runtimes, with its unread uploads', async () => {
  const state = newPlace('state')
  await succeeds(['run', linesFile([request]), '--state', state, '--out', newPlace('out'), ...tableFlags])
  mkdirSync(join(state, 'spool'))
  linesFile(work.lines, join(state, 'spool', '2017-01-01.ndjson'))
  const service = startPingmill(['serve', '--state', state, '--out', newPlace('out'), ...QUIET, ...flags])
  await eventually('pings are folded', () => readState(state, [], async ({ progress }) => progress.accepted > 1))
  // It holds the lock as before, and is caught in the midst of its work however slowly the backup starts.
  service.child.kill('SIGSTOP')
  const backup = await backupOf('--state', state).finally(() => service.child.kill('SIGCONT'))
  assert.ok((await inFlightIn(backup)).uploadBytes > 0)
  const meanwhile = await backupOf('--state', state)
  service.child.kill('SIGTERM')
  assert.is((await service.ended).status, 0)

  for (const each of [backup, meanwhile]) {
    const restored = await restoreEmbedded(each)
    linesFile([revenant], join(restored, 'spool', '2017-01-02.ndjson'))
    await assertTablesAgree(withGone, await serveToEnd(restored))
    assertCountsAgree(withGone, await totalOf(restored))
  }
  const app = await restoreAs(await newApp(), backup)
  await app.send([revenant])
  await app.catchUp()
  await assertExact(app, withGone)
})

test('the shuffle log of a run that was killed is folded on Kafka', async () => {
  const state = newPlace('state')
  const job = startPingmill(
    ['run', '-', '--state', state, '--out', newPlace('out'), '--commit-size', 1000, ...tableFlags],
    { keepsInputOpen: true },
  )
  job.child.stdin.write(Buffer.concat(work.lines.flatMap((line) => [line, Buffer.from('\n')])))
  await eventually('pings wait', () => readState(state, [], ({ store }) => store.get('backlog')))
  job.child.kill('SIGKILL')
  await job.ended
  const backup = await backupOf('--state', state)
  assert.ok((await inFlightIn(backup)).blocks > 0)
  const app = await restoreAs(await newApp(), backup)
  await app.catchUp()
  const { accepted } = await app.counts()
  assert.ok(accepted > 0)
  await work.feed(app)
  await app.catchUp()
  await assertTablesAgree(work.expected, app.out)
  assert.is((await app.counts()).accepted, work.expected.counts.accepted)
})

for (const [task, waiting] of [
  ['fold-0', 'blocks'],
  ['roll-up-0', 'deltas'],
]) {
  test(`what lay before ${task} when it was killed is counted once, also through a second backup`, async () => {
    const app = await newApp()
    await work.feed(app)
    const env = {
      NODE_OPTIONS: `--require ${packageFile('test/kafka/support/die-before-commit.cjs')}`,
      DIE_BEFORE_COMMIT: `${app.id}.${task}`,
    }
    assert.is((await app.start({ env, flags: ['--transaction-timeout', 10] }).ended).signal, 'SIGKILL')
    const backup = await backupOf(...on(app))
    assert.ok((await inFlightIn(backup))[waiting] > 0)

    const unstarted = await restoreAs(await newApp(), backup, app)
    const restored = await newApp()
    await restored.command('restore', await backupOf(...on(unstarted)), '--partitions', 2)
    restored.topic = app.topic
    await restored.catchUp()
    await assertExact(restored)

    const [state, out] = [await restoreEmbedded(backup), newPlace('out')]
    await succeeds(['run', ...work.files, '--state', state, '--out', out, ...tableFlags])
    await assertTablesAgree(work.expected, out)
  })
}

test('an application of format 1 that was killed, and its state folder, are backed up as they are', async () => {
  const formerFlags = ['--retention', 'unlimited', '--min-installs', 1, '--no-train']
  const former = await formerApp(brokers, formerFlags)
  const [stored, later] = [linesOf('stored.ndjson.gz'), linesOf('later.ndjson.gz')]
  const expected = await expectedFor([linesFile([...stored, ...later])], ['--min-installs', 1])
  const app = await restoreAs(await App.create(brokers, { flags: formerFlags }), await backupOf(...on(former)), former)
  await app.send(later.slice(Math.floor(later.length / 2)))
  await app.catchUp()
  await assertExact(app, expected)

  // The fixture has no files, and nothing was sealed.
  const [files, out] = [newPlace('out'), newPlace('out')]
  await succeeds(['run', linesFile([]), '--out', files])
  const state = await restoreEmbedded(await backupOf('--state', former.state, '--out', files))
  await succeeds(['run', linesFile(later), '--state', state, '--out', out, ...formerFlags.slice(0, -1)])
  await assertTablesAgree(expected, out)
})

test('sealed windows stay sealed, and keep their history, from topics and from a folder that outlived them', async () => {
  const months = await workload({ clients: 150, days: 100, seed: 19 })
  const options = { flags: ['--retention', 20, '--no-train'] }
  const app = await months.newApp(brokers, options)
  await months.feed(app, 0.7)
  for (const _time of [1, 2]) await app.catchUp()
  const sealed = manifestOf(app.out).files.filter((file) => file.sealed)
  assert.ok(sealed.some(({ output }) => output === 'churn'))
  const ofTopics = await backupOf(...on(app))
  const [folder, outs] = [newPlace('state'), [0, 1, 2].map(() => newPlace('out'))]
  cpSync(app.state, folder, { recursive: true })
  for (const out of outs) cpSync(app.out, out, { recursive: true })
  const rest = months.lines.slice(app.sent)
  await months.feed(app)
  await app.catchUp()

  assert.match((await pingmill(['backup', '--state', folder, '--to', newPlace('backup')])).stderr, 'its --out as well')
  const ofFolder = await backupOf('--state', folder, '--out', outs[0])
  rmSync(join(folder, 'tasks', 'fold-1'), { recursive: true })
  assert.match(
    await fails(['backup', '--state', folder, '--out', outs[0], '--to', newPlace('backup')]),
    'lacks the store of fold-1',
  )

  // By way of an embedded state, which must serve the history too.
  const state = await restoreEmbedded(ofTopics)
  await succeeds(['run', linesFile(rest), '--state', state, '--out', outs[2], ...app.flags.slice(0, -1)])
  await assertTablesAgree(months.expected, outs[2])
  const cases = [
    [ofFolder, outs[0], rest],
    [await backupOf('--state', state), outs[2], []],
    [ofTopics, outs[1], undefined],
  ]
  for (const [backup, out, unread] of cases) {
    const restored = await restoreAs(await months.newApp(brokers, options), backup, unread ? undefined : app)
    restored.out = out
    if (unread?.length > 0) await restored.send(unread)
    await restored.catchUp()
    await assertTablesAgree(months.expected, out)
    assert.equal(tableDigests(out), tableDigests(app.out))
    const now = new Map(manifestOf(out).files.map((file) => [file.path, file]))
    for (const file of sealed) assert.equal(now.get(file.path), file)
    for (const table of ['churn', 'locale-addons', 'addon-okrs']) {
      const sorted = async (from) => (await from.rows(table)).map((row) => JSON.stringify(row)).sort()
      assert.equal(await sorted(restored), await sorted(app), table)
    }
    assert.ok((await restored.rows('churn')).some(({ week }) => week === '20170101-20170107'))
    const { problemKinds } = JSON.parse(await restored.command('status', '--json'))
    assert.equal(problemKinds, backup === ofFolder ? ['ping-topic-remade'] : [])
  }
  const { windows } = (await opened(await backupOf('--state', state))).head
  assert.ok(windows.churn.includes(17_167))
})

const archive = newPlace('state')
const archived = succeeds(['run', ...work.files, '--state', archive, '--out', newPlace('out'), ...tableFlags]).then(
  () => backupOf('--state', archive),
)

test('a restore on Kafka that is killed blocks every start, and ends when it is run again', async () => {
  const [app, backup] = [await newApp(), await archived]
  const words = ['restore', backup, ...on(app), '--topic', app.topic]
  // Topics that an operator has made are empty enough.
  await ensureTopics(app.cluster, ownTopicPlans(app.names, [], 2))
  const env = {
    NODE_OPTIONS: `--require ${packageFile('test/backup/die-after-write.cjs')}`,
    DIE_AFTER_WRITE: app.names.foldChangelog,
  }
  assert.is((await pingmill(words, { env })).signal, 'SIGKILL')
  assert.match((await app.startJob().ended).stderr, 'was cut short')
  assert.match(await fails(['backup', ...on(app), '--to', newPlace('backup')]), 'was cut short')
  assert.match(await fails([...words, '--partitions', 5]), 'was begun with 2 partitions')
  assert.match(await fails(['restore', await backupOf('--state', archive), ...on(app)]), 'is not empty')
  await succeeds(words)
  assert.match(await fails(words), 'is not empty')
  assert.match((await app.startJob({ flags: ['--tables', 'churn'] }).ended).stderr, 'the state holds topology')
  await app.catchUp()
  await assertExact(app)
})

test('a damaged backup makes no topic, and a topic that has lost later pings than the backup is a problem', async () => {
  const [app, damaged] = [await newApp(), newPlace('backup')]
  cpSync(await archived, damaged, { recursive: true })
  rmSync(join(damaged, 'entries-000001.lz4'))
  assert.match(await fails(['restore', damaged, ...on(app)]), 'entries-000001.lz4 is missing')
  assert.is((await partitionCounts(app.cluster, app.names.own)).size, 0)

  await app.send([mainPing('2017-03-01'), mainPing('2017-03-02')], 0)
  await deleteBefore(app.cluster, [{ topic: app.topic, partition: 0, offset: 1 }])
  await restoreAs(app, await archived)
  assert.equal(JSON.parse(await app.command('status', '--json')).problemKinds, ['input-expired'])
  await deleteTopics(app.cluster, [app.names.foldChangelog])
  assert.match(await fails(['backup', ...on(app), '--to', newPlace('backup')]), 'fold-changelog was deleted')
})

test('a backup that is killed is none, and can be taken again', async () => {
  await archived
  const to = newPlace('backup')
  const words = ['backup', '--state', archive, '--to', to]
  const env = {
    NODE_OPTIONS: `--require ${packageFile('test/backup/die-after-write.cjs')}`,
    DIE_AFTER_WRITE: 'entries-000001.lz4',
    TMPDIR: join(to, '..'),
  }
  assert.is((await pingmill(words, { env })).signal, 'SIGKILL')
  assert.ok(readdirSync(to).includes('entries-000001.lz4') && !existsSync(join(to, 'backup.json')))
  assert.match(await fails(['restore', to, '--check']), 'has no backup.json')
  await succeeds(words)
  assert.match(await succeeds(['restore', to, '--check']), 'is whole')
})

if (s3Available('backups on S3')) {
  test('a backup goes to S3 and comes back', async () => {
    const [s3, state] = [await startS3(), newPlace('state')]
    try {
      await archived
      const [Bucket, options] = [await s3.bucket(), { env: s3.env }]
      const place = `s3://${Bucket}/backups/monday`
      await succeeds(['backup', '--state', archive, '--to', place], options)
      assert.match(await fails(['backup', '--state', archive, '--to', place], options), 'holds a backup already')
      await succeeds(['restore', place, '--state', state], options)
      await assertTablesAgree(work.expected, await serveToEnd(state))
      await s3.client.send(new DeleteObjectCommand({ Bucket, Key: 'backups/monday/entries-000001.lz4' }))
      assert.match(await fails(['restore', place, '--check'], options), 'entries-000001.lz4 is missing')
    } finally {
      await s3.stop()
    }
  })
}

test.run()
