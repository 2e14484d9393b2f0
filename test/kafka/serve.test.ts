import { randomBytes } from 'node:crypto'
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import stringify from 'fast-json-stable-stringify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { deleteTopics, ensureTopics, membersOf, partitionCounts } from '../../src/kafka-client/admin.js'
import { deleteBefore } from '../../src/kafka-client/offsets.js'
import { Replica } from '../../src/runtime/kafka/replica.js'
import { publishedTables } from '../../src/runtime/kafka/schema-catalog.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import {
  kafkaAvailable,
  otherClient,
  otherClientsAvailable,
  reservePort,
  startBrokers,
  startSchemaRegistry,
} from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { startPair } from './support/faults.js'
import { withStockAdmin } from './support/stock-client.js'
import { workload } from './support/workload.js'

const WHAT = 'serve on Kafka'
if (!kafkaAvailable(WHAT) || !referenceAvailable(WHAT) || !otherClientsAvailable(WHAT)) process.exit()

const [kafka, registry, clean, dirty] = await Promise.all([
  startBrokers(),
  startSchemaRegistry(),
  workload({ clients: 150, days: 14, seed: 31 }),
  workload({ clients: 150, days: 14, seed: 32, dirty: true }),
])
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => Promise.all([kafka.stop(), registry.stop()]))

const sumOf = (numbers) => numbers.reduce((sum, number) => sum + number, 0)
const restoredBy = (instance) => sumOf(instance.log.map(({ restored }) => restored ?? 0))

async function refusal(instance) {
  const { status, stderr } = await instance.ended
  assert.is(status, 1, stderr)
  return stderr.trimEnd().split('\n').at(-1)
}

test("another client's topic gives the reference's tables, and that client reads the same churn rows", async () => {
  const app = await clean.newApp(brokers, { inputs: 3, flags: ['--registry', registry.url] })
  await otherClient('produce', brokers, app.topic, 'zstd', ...clean.files)
  await app.catchUp()
  await assertTablesAgree(clean.expected, app.out)
  assertCountsAgree(clean.expected, await app.counts())

  const read = Object.entries(await otherClient('read_table', brokers, app.names.table('churn'), registry.url))
  const fromFiles = app.files('churn/').flatMap(({ path, window }) => {
    const [header, ...lines] = gunzipSync(readFileSync(join(app.out, path)))
      .toString()
      .trimEnd()
      .split('\n')
    return lines.map((line) => {
      const cells = line.split(',').map((cell, at) => [header.split(',')[at], cell])
      const key = [...cells.slice(0, 9), ['week', window]].sort(([a], [b]) => (a < b ? -1 : 1))
      const sums = cells.slice(9).map(([name, cell]) => [name, Number(cell)])
      return [JSON.stringify(Object.fromEntries(key)), Object.fromEntries(sums)]
    })
  })
  assert.ok(read.length > 100)
  assert.equal(Object.fromEntries(read), Object.fromEntries(fromFiles))

  for (const table of await publishedTables(app.cluster, app.names)) {
    for (const { key } of await app.records(app.names.table(table))) assert.is(String(key), stringify(JSON.parse(key)))
  }

  const offsets = await withStockAdmin(brokers, (admin) => admin.fetchOffsets({ groupId: app.id, topics: [app.topic] }))
  assert.is(sumOf(offsets[0].partitions.map(({ offset }) => Number(offset))), clean.expected.counts.read)
  assert.equal(await membersOf(app.cluster, app.id), [])
})

test('a restart replays only what its disk lacks, and a lost disk is restored from a compacted changelog', async () => {
  const app = await dirty.newApp(brokers)
  const changelogs = [app.names.foldChangelog, app.names.rollUpChangelog]
  const logged = async () => (await Promise.all(changelogs.map((topic) => app.records(topic)))).flat()
  await dirty.feed(app, 0.6)
  await app.catchUp()
  const before = (await logged()).length
  await dirty.feed(app, 0.7)
  assert.is(restoredBy(await app.catchUp({ state: scratch() })), before)
  const uncompacted = (await logged()).length
  const restartedAt = Date.now()
  assert.is(restoredBy(await app.catchUp()), uncompacted - before)
  const mirror = await Replica.open(join(app.state, 'mirror'))
  await mirror.close()
  assert.ok(mirror.currentAt >= restartedAt, 'even a short run keeps the mirror from growing stale')

  await app.compact(changelogs, async () => {
    // These keys stand in every partition.
    const keys = (await logged())
      .map(({ key }) => String(key))
      .filter((key) => !/^(filler$|catalog$|commits$|f\0)/.test(key))
    return new Set(keys).size === keys.length
  })
  rmSync(app.state, { recursive: true })
  await dirty.feed(app)
  assert.ok(restoredBy(await app.catchUp()) < uncompacted)
  await dirty.assertExact(app)
})

test('a deletion request leaves only the mark in the compacted topics', async () => {
  const app = await App.create(brokers)
  const pingsOf = (client) =>
    ['2017-01-02', '2017-01-09'].map((day) => mainPing(day, { client, addons: [`${client}@addon`] }))
  await app.send([...pingsOf('leaver'), ...pingsOf('stayer')])
  await app.catchUp()
  await app.send([deletionRequest('2017-01-10', 'leaver'), mainPing('2017-01-11', { client: 'leaver' })])
  await app.catchUp()
  const handedOn = await app.records(app.names.byClient)
  assert.not.ok(handedOn.some(({ value }) => value.includes('leaver@addon')))
  assert.equal(await app.counts(), { read: 6, accepted: 5, duplicates: 0, ignored: 1, rejected: 0 })

  const { names } = app
  const tables = (await publishedTables(app.cluster, names)).map((table) => names.table(table))
  const compacted = [names.foldChangelog, names.rollUpChangelog, ...tables]
  const mentionsOf = async (client) => {
    const topics = [...compacted, names.progress, names.catalog, names.windows]
    const records = (await Promise.all(topics.map((topic) => app.records(topic)))).flat()
    return records
      .filter(({ key, value }) => key.includes(client) || value?.includes(client))
      .map(({ key }) => String(key))
  }
  await app.compact(compacted, async () => (await mentionsOf('leaver')).length <= 1)
  assert.equal(await mentionsOf('leaver'), ['c\0leaver'])
  assert.ok((await mentionsOf('stayer')).length > 5)
})

test('a poison record becomes a dead letter, and one too large for our topics stops nothing', async () => {
  const app = await App.create(brokers, { inputs: 1, flags: ['--max-record-size', '32MiB'] })
  const huge = (megabytes, given) => mainPing('2017-01-02', { locale: 'x'.repeat(megabytes << 20), ...given })
  const hoard = (name) => mainPing('2017-01-02', { client: 'hoarder', addons: [name.padEnd(3 << 20, '.')] })
  const poison = [randomBytes(2 << 20), '{"type":"main"', gzipSync(JSON.stringify(huge(9)))]
  await app.send([
    mainPing('2017-01-02'),
    ...poison,
    hoard('a'),
    hoard('b'),
    hoard('c'),
    mainPing('2017-01-03', { client: 'last' }),
  ])
  await app.sender.send([{ topic: app.topic, partition: 0, key: 'tombstone', value: null, headers: { trace: 'kept' } }])
  const { log } = await app.startJob().finished(1)

  assert.equal(await app.counts(), { read: 9, accepted: 5, duplicates: 0, ignored: 0, rejected: 4 })
  const letters = (await app.records(app.names.deadLetters)).sort((a, b) =>
    a.headers.get('origin').localeCompare(b.headers.get('origin')),
  )
  assert.equal(
    letters.map(({ headers }) => [headers.get('reason'), headers.get('origin')]),
    [
      ['not-json', 1],
      ['not-json', 2],
      ['too-large', 3],
      ['not-json', 8],
    ].map(([why, at]) => [why, `${app.topic}/0@${at}`]),
  )
  assert.ok(letters[0].value.equals(poison[0].subarray(0, 1 << 20)))
  assert.equal(
    [String(letters[1].value), String(letters[3].key), letters[3].headers.get('trace')],
    [poison[1], 'tombstone', 'kept'],
  )
  assert.ok(log.some(({ msg }) => /client "hoarder".*too large.*max.message.bytes/.test(msg)))
  assert.equal((await app.rows('client-weeks')).map(({ client_id }) => client_id).sort(), ['client', 'hoarder', 'last'])
})

test('uploads go through the topic, any instance answers for all, and a new partition is read', async () => {
  const app = await App.create(brokers)
  const pair = await startPair(app)
  const clients = ['ann', 'bob', 'cat', 'dan', 'eve', 'fay']
  for (const [at, client] of [...clients, 'ann'].entries()) {
    const { submission_timestamp, document_id, metadata, ...bare } = mainPing(Date.now(), { client })
    const path = `/submit/telemetry/doc-${client}/main/Firefox/50.0/release/1`
    const answer = await pair[at % 2].request(path, { method: 'POST', body: gzipSync(JSON.stringify(bare)) })
    assert.is(answer.status, 200)
  }
  await withStockAdmin(brokers, (admin) =>
    admin.createPartitions({ topicPartitions: [{ topic: app.topic, count: 3 }] }),
  )
  await app.send([mainPing(Date.now(), { client: 'gus' }), 'not a ping'], 2)

  for (const instance of pair) {
    const status = await instance.statusWhen('all is read', ({ read, lagRecords }) => read === 9 && lagRecords === 0)
    assert.equal([status.accepted, status.duplicates, status.rejected], [7, 1, 1])
    await instance.until('every client shows', async () => {
      const [churn, weeks] = [await instance.get('/api/tables/churn'), await instance.get('/api/tables/client-weeks')]
      return sumOf(churn.rows.map(({ value }) => value.n_profiles)) === 7 && weeks.rows.length === 7
    })
    for (const client of clients) {
      assert.is((await instance.get(`/api/clients/${client}`)).tables['client-weeks'][0].key.client_id, client)
    }
    const letter = await instance.until(
      'it shows',
      async () => (await instance.get('/api/dead-letters')).deadLetters[0],
    )
    assert.is(letter.origin, `${app.topic}/2@1`)
  }
  await Promise.all(pair.map((instance) => instance.stop()))
  assert.equal(await membersOf(app.cluster, app.id), [])
})

test('changed settings are applied to the stored state, and those that cannot be are refused', async () => {
  const app = await clean.newApp(brokers)
  await clean.feed(app)
  await app.catchUp({ flags: ['--locale-channels', 'beta'] })
  assert.match((await app.catchUp()).printed.stderr, 'being recomputed')
  await clean.assertExact(app)

  assert.match(await refusal(app.start({ flags: ['--app', 'Waterfox'] })), /would now read .*Waterfox/)
  assert.match(await refusal(app.start({ flags: ['--topic', 'other'] })), `reads the topic ${app.topic}, not other`)
  assert.match(await refusal(app.start({ flags: ['--partitions', 3] })), 'has 2 partitions, which is fixed')
  await deleteTopics(app.cluster, [app.names.foldChangelog])
  await eventually('it is gone', async () => !(await partitionCounts(app.cluster)).has(app.names.foldChangelog))
  assert.match(await refusal(app.start()), /fold-changelog was deleted.*pingmill backup/)
})

test('after a reset an old state folder is emptied, and an instance that slept through it stops', async () => {
  const app = await clean.newApp(brokers)
  await clean.feed(app, 0.5)
  await app.catchUp()
  const sleeper = app.startAnother({ flags: ['--session-timeout', 3] })
  await sleeper.ready()
  sleeper.child.kill('SIGSTOP')
  const reset = ['reset', '--brokers', brokers, '--app-id', app.id, '--yes']
  await eventually('its session is over', async () => (await membersOf(app.cluster, app.id)).length === 0)
  assert.is((await pingmill(reset)).status, 0)

  await clean.feed(app)
  assert.match((await app.catchUp()).printed.stderr, 'because the application was started anew')
  sleeper.child.kill('SIGCONT')
  assert.match(await refusal(sleeper), 'was reset while this instance was away')
  await clean.assertExact(app)
})

test('pings that retention removed before they were read are named, and the rest count', async () => {
  const app = await App.create(brokers, { inputs: 1 })
  await app.send([mainPing('2017-01-02')])
  await app.catchUp()
  await app.send(['03', '04', '05'].map((day) => mainPing(`2017-01-${day}`)))
  await deleteBefore(app.cluster, [{ topic: app.topic, partition: 0, offset: 3 }])
  assert.match(
    (await app.startJob().finished(1)).printed.stderr,
    `offsets 1 to 2 of ${app.topic}/0 were deleted before they were read`,
  )
  assert.is((await app.counts()).accepted, 2)
})

test('a topic that would lose or refuse records, a missing topic and a wrong address are each named', async () => {
  const app = await App.create(brokers)
  await ensureTopics(app.cluster, [{ name: app.names.foldChangelog, partitions: 2 }])
  await ensureTopics(app.cluster, [
    { name: 'narrow.dead-letters', partitions: 1, config: { 'max.message.bytes': 500_000 } },
    { name: 'keyed.dead-letters', partitions: 1, config: { 'cleanup.policy': 'compact' } },
  ])
  const nowhere = ['--brokers', `127.0.0.1:${await reservePort()}`]
  const [lossy, narrow, keyed, missing, unreachable] = await Promise.all(
    [[], ['--app-id', 'narrow'], ['--app-id', 'keyed'], ['--topic', 'typo'], nowhere].map((flags) =>
      refusal(app.startJob({ flags, state: scratch() })),
    ),
  )
  assert.match(lossy, /fold-changelog has cleanup.policy=delete.*set it to compact/)
  assert.match(narrow, /dead-letters has max.message.bytes=500000; raise it to 1048576/)
  assert.match(keyed, /dead-letters has cleanup.policy=compact.*set it to delete/)
  assert.match(missing, 'has no topic typo')
  assert.match(unreachable, /^pingmill: cannot reach Kafka at .*refused/)
  const { status, stderr } = await pingmill(['serve', '--state', scratch(), '--out', scratch(), '--app-id', 'lost'])
  assert.equal([status, /--app-id needs --brokers/.test(stderr)], [2, true])
})

test.run()
