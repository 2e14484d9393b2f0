import { randomBytes } from 'node:crypto'
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import stringify from 'fast-json-stable-stringify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { membersOf } from '../../src/kafka-client/admin.js'
import { Replica } from '../../src/runtime/kafka/replica.js'
import { publishedTables } from '../../src/runtime/kafka/schema-catalog.js'
import {
  kafkaAvailable,
  otherClient,
  otherClientsAvailable,
  startBrokers,
  startSchemaRegistry,
} from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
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
  // Noise that happened to hold two objects would be two dead letters.
  const noise = Buffer.from(randomBytes(2 << 20).map((byte) => byte | 0x80))
  const poison = [noise, '{"type":"main"', gzipSync(JSON.stringify(huge(9)))]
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

test.run()
