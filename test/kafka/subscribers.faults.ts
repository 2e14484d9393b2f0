// What subscribers and queries have after 100 days with corrections, deletions and restarts.
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import stringify from 'fast-json-stable-stringify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { subscribe } from '../../src/index.js'
import { deleteTopics, ensureTopics } from '../../src/kafka-client/admin.js'
import { ControlTopic } from '../../src/runtime/kafka/control-topic.js'
import { readProgress } from '../../src/runtime/kafka/lag.js'
import { SINK } from '../../src/runtime/kafka/progress.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, otherClient, otherClientsAvailable, startBrokers } from '../support/kafka.js'
import { dayOf, deletionRequest, mainPing } from '../support/main-pings.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { hasReadAll } from './support/faults.js'
import { formerApp } from './support/format-1.js'
import { withStockAdmin } from './support/stock-client.js'

const WHAT = 'subscribers'
if (!kafkaAvailable(WHAT) || !otherClientsAvailable(WHAT)) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const RETENTION = 12
const FLAGS = ['--no-train', '--min-installs', 1, '--grace', 0, '--session-timeout', 6]
const newApp = (...flags) => App.create(brokers, { inputs: 1, flags: [...FLAGS, '--retention', RETENTION, ...flags] })

/** Day 0 is a Sunday. */
const noonOf = (day) => Date.UTC(2017, 0, 1 + day, 12)
const nameOf = (day) => new Date(noonOf(day)).toISOString().slice(0, 10).replaceAll('-', '')
const weekOf = (sunday) => `${nameOf(sunday)}-${nameOf(sunday + 6)}`
const range = (from, until, step = 1) =>
  Array.from({ length: Math.ceil((until - from) / step) }, (_, n) => from + n * step)

const pingsOf = (from, until) =>
  range(from, until).flatMap((day) =>
    range(day, day + 16).map((n) =>
      mainPing(noonOf(day), {
        client: `client-${n % 40}`,
        country: ['DE', 'FR', 'US'][(n % 40) % 3],
        addons: [`addon-${n % 5}`],
      }),
    ),
  )

/** A correction that comes while its window is being sealed may reach the topic and not the file, so this waits for the seal. */
async function feed(app, instance, from, until) {
  await app.send(pingsOf(from, until))
  await instance.until(`day ${until} has come`, async () => {
    const progress = await readProgress(app.cluster, app.names)
    const seals = [progress.of(SINK), ...progress.ofStage('roll-up')].map(({ sealedThrough }) => sealedThrough / 1000)
    return seals.every((time) => time > noonOf(until - 2 - RETENTION))
  })
}

/** Every 21 days a loner is deleted, whose rows are its own, and a straggler corrects days that have closed. */
async function hundredDays(app, afterStep = async (instance, _day) => instance) {
  let instance = app.start()
  for (const until of range(21, 106, 21)) {
    await feed(app, instance, until - 21, until - 3)
    await app.send([mainPing(noonOf(until - 14), { client: `loner-${until}`, channel: 'beta' })])
    await feed(app, instance, until - 3, until)
    await app.send([
      deletionRequest(noonOf(until - 1), `loner-${until}`),
      mainPing(noonOf(until - 8), { client: `straggler-${until}` }),
    ])
    await hasReadAll(app, instance)
    instance = await afterStep(instance, until)
  }
  await feed(app, instance, 140, 141)
  assert.is((await app.counts()).rejected, 0)
  return instance
}

const isInHundredDays = ({ week, day }) => (week ?? day) < nameOf(105)
const ofHundredDays = (rows) => Object.fromEntries([...rows].filter(([key]) => isInHundredDays(JSON.parse(key))))

/** As a copy of the table has them: each value by its key. */
function rowsInFiles(app, table) {
  const [part, keyColumns] = table === 'churn' ? ['churn/', 9] : ['addon_okrs/', 2]
  const rows = app.files(part).flatMap(({ path, window }) => {
    const bytes = readFileSync(join(app.out, path))
    const [header, ...lines] = String(path.endsWith('.gz') ? gunzipSync(bytes) : bytes)
      .trimEnd()
      .split('\n')
    return lines.map((line) => {
      const cells = line.split(',').map((cell, at) => [header.split(',')[at], cell])
      const { submission_date, ...key } = Object.fromEntries(cells.slice(0, keyColumns))
      const value = Object.fromEntries(cells.slice(keyColumns).map(([name, cell]) => [name, Number(cell)]))
      return [
        stringify({ ...key, ...(submission_date ? { day: submission_date.replaceAll('-', '') } : { week: window }) }),
        value,
      ]
    })
  })
  const found = ofHundredDays(rows)
  assert.is(
    new Set(Object.keys(found).map((key) => JSON.parse(key).week ?? JSON.parse(key).day)).size,
    table === 'churn' ? 15 : 105,
  )
  return found
}

/** A subscriber that keeps a copy, and goes on from its position each time that it is started. */
class Copy {
  rows = new Map()
  records = []
  position = ''

  constructor(app, table, options = {}) {
    this.read = async (more) => {
      for await (const record of subscribe(table, {
        brokers,
        appId: app.id,
        after: this.position,
        ...options,
        ...more,
      })) {
        if (record.value) this.rows.set(stringify(record.key), { ...record.value })
        else if (!record.expired) this.rows.delete(stringify(record.key))
        this.records.push(record)
        this.position = record.position
      }
      return this
    }
  }

  catchUp(more = {}) {
    return this.read({ untilCaughtUp: true, ...more })
  }
}

async function statusesOf(app, table) {
  const { rows } = await new Copy(app, 'windows').catchUp()
  return Object.fromEntries(
    [...rows].flatMap(([key, status]) => (JSON.parse(key).table === table ? [[JSON.parse(key).window, status]] : [])),
  )
}

const failureOf = (promise) =>
  promise.then(
    () => 'no failure',
    ({ message }) => message,
  )

test('copies kept by subscribe() and by librdkafka equal the files after 100 days, of which most have expired', async () => {
  const app = await newApp('--history', 42)
  const TABLES = ['churn', 'addon-okrs']
  const copies = TABLES.map((table) => new Copy(app, table))
  const finals = TABLES.map((table) => new Copy(app, table, { final: true, onMissed: assert.unreachable }))
  const folder = scratch()
  const byLibrdkafka = (table) =>
    otherClient('keep_copy', brokers, app.id, table, packageFile(`schemas/${table}.avsc`), join(folder, table))
  const catchUp = () =>
    Promise.all([...[...copies, ...finals].map((copy) => copy.catchUp()), ...TABLES.map(byLibrdkafka)])

  const stopping = new AbortController()
  const live = new Copy(app, 'churn', { final: true, signal: stopping.signal })
  let following: Promise<unknown> | undefined
  const last = await hundredDays(app, async (instance, day) => {
    following ??= live.read()
    await catchUp()
    if (day !== 42 && day !== 84) return instance
    await instance.kill()
    if (day === 84) rmSync(app.state, { recursive: true })
    return app.start()
  })
  await last.until('the early weeks have expired', async () =>
    (await app.rows('churn')).every(({ week }) => week > nameOf(70)),
  )
  await last.stop()
  await catchUp()
  await eventually('the follower has the last week', () =>
    live.records.some(({ key, last }) => last && key.week === weekOf(98)),
  )
  stopping.abort()
  await following

  for (const [at, table] of TABLES.entries()) {
    const expected = rowsInFiles(app, table)
    assert.equal(ofHundredDays(copies[at].rows), expected)
    assert.equal(ofHundredDays(finals[at].rows), expected)
    assert.equal(ofHundredDays(Object.entries(await byLibrdkafka(table))), expected)
    const reasons = copies[at].records.filter(({ value }) => value === null).map(({ expired }) => expired)
    assert.equal([...new Set(reasons)].sort(), [true, undefined])
    assert.is(copies[at].records.length, (await app.records(app.names.table(table))).length)
  }
  assert.equal(ofHundredDays(live.rows), rowsInFiles(app, 'churn'))

  const revisionsOf = ({ records }, week) =>
    records.filter(({ key, last }) => last && key.week === week).map(({ revision }) => revision)
  const statuses = await statusesOf(app, 'churn')
  // The first week of a step closes before its loner comes, who is of the second. Restarts add no revision.
  for (const week of range(0, 105, 21).map(weekOf)) assert.equal(revisionsOf(live, week), [1])
  assert.ok(finals[1].records.some(({ revision }) => revision > 1))
  for (const week of range(0, 105, 7).map(weekOf)) {
    const revisions = revisionsOf(live, week)
    assert.equal([revisions, revisions.at(-1)], [[...new Set(revisions)].sort(), statuses[week].revision])
  }
  const flagsOf = ({ final, complete, sealed, expired }) => ({ final, complete, sealed, expired })
  assert.equal(
    [0, 98, 140].map((day) => flagsOf(statuses[weekOf(day)])),
    [
      { final: true, complete: true, sealed: true, expired: true },
      { final: true, complete: true, sealed: true, expired: false },
      { final: false, complete: false, sealed: false, expired: false },
    ],
  )
  // A profile counts for 26 weeks, and the input has fewer.
  assert.is((await statusesOf(app, 'locale-addons'))[weekOf(98)].complete, false)
})

test('queries and the dashboard show the same 100 days after a restart, on a second instance and on an empty disk', async () => {
  const app = await newApp()
  const first = await hundredDays(app)
  let firstShown: unknown
  async function assertShowsAll(instance) {
    await instance.ready()
    for (const table of ['churn', 'addon-okrs']) {
      const { rows, next } = await instance.get(`/api/tables/${table}?limit=10000`)
      assert.equal(
        [ofHundredDays(rows.map(({ key, value }) => [stringify(key), value])), next],
        [rowsInFiles(app, table), null],
      )
    }
    assert.equal((await instance.get(`/api/tables/addon-aggregates?to=${nameOf(105)}`)).rows, [])

    const [okrs, { weeks }] = await Promise.all([
      instance.get('/api/views/tables/addon-okrs'),
      instance.get('/api/views/cohorts'),
    ])
    const filed = Object.entries(rowsInFiles(app, 'churn'))
    const profilesIn = (week) =>
      filed.reduce((sum, [key, { n_profiles }]) => sum + (key.includes(week) ? n_profiles : 0), 0)
    assert.equal(
      weeks.slice(0, 15).map(({ summary }) => summary.profiles),
      range(0, 105, 7).map(weekOf).map(profilesIn),
    )
    assert.equal(
      okrs.windows.slice(0, 105).map(({ window }) => window),
      range(0, 105).map((day) => dayOf('2017-01-01') + day),
    )
    firstShown ??= [okrs, weeks]
    assert.equal([okrs, weeks], firstShown)
  }
  await first.until(
    'the clients have expired',
    async () => (await first.get(`/api/tables/addon-aggregates?to=${nameOf(105)}`)).rows.length === 0,
  )
  await assertShowsAll(first)
  await first.stop()
  const [restarted, second] = [app.start(), app.startAnother()]
  await Promise.all([restarted, second].map(assertShowsAll))
  await Promise.all([restarted.stop(), second.stop()])

  await app.compact([app.names.rollUpChangelog], async () =>
    (await app.records(app.names.rollUpChangelog)).every(({ key, value }) => value || String(key) === 'filler'),
  )
  await assertShowsAll(app.startAnother())
})

test('--final prints a window once when it closes and again after a correction, and --position goes on', async () => {
  const app = await newApp()
  const position = join(scratch(), 'position')
  const printed = async () => {
    const text = await app.command('subscribe', 'addon-okrs', '--final', '--position', position, '--until-caught-up')
    const lines = text.split('\n').flatMap((line) => (line ? JSON.parse(line) : []))
    return lines.map(({ key, value, revision, last }) => [
      key.day,
      key.normalized_channel,
      value?.n_clients,
      revision,
      last,
    ])
  }
  await app.send([mainPing(noonOf(0), { client: 'loner', channel: 'beta' }), ...pingsOf(0, 3)])
  await app.catchUp()
  assert.equal(await printed(), [
    ['20170101', 'beta', 1, 1, false],
    ['20170101', 'release', 16, 1, true],
    ['20170102', 'release', 16, 1, true],
  ])

  rmSync(app.state, { recursive: true })
  await app.send([deletionRequest(noonOf(2), 'loner'), ...pingsOf(3, 4)])
  await app.catchUp()
  assert.equal(await printed(), [
    ['20170101', 'beta', undefined, 2, false],
    ['20170101', 'release', 16, 2, true],
    ['20170103', 'release', 16, 1, true],
  ])

  await deleteTopics(app.cluster, [app.names.windowStatuses])
  await app.catchUp()
  assert.equal(await printed(), [])
  const [line] = (await app.command('subscribe', 'windows', '--until-caught-up')).split('\n')
  assert.equal(Object.keys(JSON.parse(line)), ['key', 'value'])
  for (const [words, message] of [
    [['client-profiles', '--final'], 'have no window'],
    [['addon-okrs', '--position', position], 'is not one that a subscription to'],
  ]) {
    const { status, stderr } = await pingmill(['subscribe', ...words, '--brokers', brokers, '--app-id', app.id])
    assert.is(status, 2)
    assert.match(stderr, message)
  }
})

test('a subscriber that has missed something is told so', async () => {
  const app = await newApp('--history', 0)
  await app.send(pingsOf(0, 3))
  await app.catchUp()
  const [behind, current, final] = [
    new Copy(app, 'addon-okrs'),
    new Copy(app, 'addon-okrs'),
    new Copy(app, 'addon-okrs', { final: true }),
  ]
  await Promise.all([behind.catchUp(), final.catchUp()])
  const instance = app.start()
  await feed(app, instance, 30, 31)
  await instance.until('the first days have expired', async () => (await app.rows('addon-okrs')).length === 1)
  await instance.stop()

  const missed = []
  await final.catchUp({ onMissed: (message) => missed.push(message.slice(0, 8)) })
  assert.equal(missed, ['20170103'])

  await current.catchUp()
  const configEntries = [
    { name: 'cleanup.policy', value: 'compact' },
    { name: 'delete.retention.ms', value: '1' },
  ]
  const topic = app.names.table('addon-okrs')
  await withStockAdmin(brokers, (admin) => admin.alterConfigs({ resources: [{ type: 2, name: topic, configEntries }] }))
  await eventually('it is refused', async () =>
    /older than delete.retention.ms/.test(
      await failureOf(new Copy(app, 'addon-okrs').catchUp({ after: behind.position })),
    ),
  )
  await current.catchUp()

  await deleteTopics(app.cluster, [topic])
  await app.catchUp()
  assert.match(await failureOf(current.catchUp()), 'has been made anew since this position')
})

test('an application of format 1 keeps no history, and goes on while its windows cannot be announced', async () => {
  const app = await formerApp(brokers, FLAGS)
  const { windowStatuses } = app.names
  // It ran with no retention, and a flag would take an hour to shorten that.
  await (await ControlTopic.open(app.cluster, app.names)).put('settings', 'retention', { days: RETENTION })
  await ensureTopics(app.cluster, [{ name: windowStatuses, partitions: 1, config: { 'cleanup.policy': 'delete' } }])
  const instance = app.start({ flags: ['--idle-after', 1] })
  await instance.statusWhen('it says so', ({ problems }) => /_windows has cleanup.policy=delete/.test(problems.join()))
  await app.send(pingsOf(100, 101), 0)
  await instance.until('January has expired', async () =>
    (await app.rows('churn')).every(({ week }) => week > nameOf(90)),
  )

  await deleteTopics(app.cluster, [windowStatuses])
  await instance.until('it is announced', async () => weekOf(98) in (await statusesOf(app, 'churn')))
  await instance.statusWhen('it is mended', ({ problems }) => !/_windows/.test(problems.join()))
})

test.run()
