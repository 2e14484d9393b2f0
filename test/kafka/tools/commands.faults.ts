import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { subscribe } from '../../../src/index.js'
import { ensureTopics, partitionCounts } from '../../../src/kafka-client/admin.js'
import { Sender } from '../../../src/kafka-client/producer.js'
import { publishedTables } from '../../../src/runtime/kafka/schema-catalog.js'
import { Uploads } from '../../../src/runtime/kafka/uploads.js'
import { packageFile } from '../../../src/util/files.js'
import { pingmill, startPingmill } from '../../support/cli.js'
import { eventually } from '../../support/eventually.js'
import { kafkaAvailable, startBrokers, startSchemaRegistry } from '../../support/kafka.js'
import { deletionRequest, mainPing } from '../../support/main-pings.js'
import { linesFile, manifestOf, tableDigests } from '../../support/outputs.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../../support/reference.js'
import { scratch } from '../../support/scratch.js'
import { App } from '../support/app.js'
import { stockProducer, withStockAdmin } from '../support/stock-client.js'
import { workload } from '../support/workload.js'

const WHAT = 'the commands for Kafka'
if (!kafkaAvailable(WHAT) || !referenceAvailable(WHAT)) process.exit()

const [kafka, registry, dirty] = await Promise.all([
  startBrokers(),
  startSchemaRegistry(),
  workload({ clients: 100, days: 14, seed: 41, dirty: true }),
])
const { brokers } = kafka
const EXAMPLE = ['--topology', packageFile('examples/active-clients.ts')]

const onKafka = (args, options = {}) => pingmill([...args, '--brokers', brokers], options)

async function printed(ending) {
  const { status, stdout, stderr } = await ending
  assert.is(status, 0, stderr)
  return stdout
}

const jsonOf = async (args) => JSON.parse(await printed(onKafka([...args, '--json'])))
const send = (topic, ...inputs) => jsonOf(['send', ...inputs, '--topic', topic])

async function replay(topic, ...flags) {
  const out = scratch()
  return { out, ...(await jsonOf(['replay', '--topic', topic, '--out', out, ...flags])) }
}

async function recordsOf(table, appId) {
  const records = []
  for await (const record of subscribe(table, { brokers, appId, untilCaughtUp: true }))
    records.push(structuredClone(record))
  return records
}

const currentOf = (records) =>
  Object.fromEntries([...new Map(records.map(({ key, value }) => [JSON.stringify(key), value]))].filter(([, v]) => v))

// The tests share this application, and run in order.
const app = await dirty.newApp(brokers, { inputs: 3 })
const ownId = ['--app-id', app.id]
const secondId = `${app.id}.v2`
const topicNames = async () => [...(await partitionCounts(app.cluster)).keys()].sort()
test.after(() => app.close().then(() => Promise.all([kafka.stop(), registry.stop()])))

test("send and replay give the reference's tables, without aborted records, and leave no group or topic", async () => {
  assert.is((await send(app.topic, ...dirty.files)).sent, dirty.expected.counts.read)
  const producer = await stockProducer(brokers, { transactionalId: 'aborts', idempotent: true })
  const transaction = await producer.transaction()
  await transaction.send({ topic: app.topic, messages: [{ value: JSON.stringify(mainPing('2017-01-10')) }] })
  await transaction.abort()
  await producer.disconnect()

  const before = await topicNames()
  const result = await replay(app.topic, ...app.flags)
  assertCountsAgree(dirty.expected, result)
  await assertTablesAgree(dirty.expected, result.out)
  assert.match(readFileSync(join(result.out, 'report.html'), 'utf8'), '<html')
  assert.equal(await topicNames(), before)
  assert.not(before.includes('__consumer_offsets'))
})

test('every form of record keeps its time, country and verdict, and a large ping fits a default topic', async () => {
  const { submission_timestamp, document_id, metadata, ...ping } = mainPing('2017-01-10T10:00Z')
  const creationDate = '2017-01-11T23:59:59.999999Z'
  const attributeMap = { uri: '/submit/telemetry/e/main/Firefox/50/release/1', submission_timestamp, geo_country: 'FR' }
  const payload = gzipSync(JSON.stringify({ ...ping, clientId: 'edge' })).toString('base64')
  const file = linesFile([
    { ...ping, clientId: ' {BARE} ', id: 'b', creationDate },
    { ...ping, clientId: 'no-stamp', creationDate, meta: { documentId: 'a/b', geoCountry: 'BR' } },
    { ...ping, clientId: 'no-time', id: 'c' },
    { ...ping, clientId: 'no-id', creationDate },
    { attributeMap, payload },
    { ...mainPing('2017-01-12', { client: 'large' }), padding: 'x'.repeat(3 << 20) },
    `${'0'.repeat(36)}\t${JSON.stringify({ clientID: 'dump', addonDetails: { XPI: { a: {} } } })}`,
  ])
  utimesSync(file, new Date('2017-01-13'), new Date('2017-01-13'))
  await ensureTopics(app.cluster, [{ name: 'forms', partitions: 1, config: { 'retention.ms': -1 } }])
  await send('forms', file)

  const records = await app.records('forms')
  assert.equal(records.map(({ key }) => String(key)).join(' '), 'bare no-stamp no-time no-id edge large dump')
  assert.is(records[0].headers.get('submission_timestamp'), creationDate)
  assert.ok(records[0].timestamp > Date.parse('2020-01-01'), 'retention must not go by the old date')
  assert.is(records[6].timestamp, Date.parse('2017-01-13'))

  const direct = scratch()
  await printed(pingmill(['run', file, '--out', direct]))
  const { out, accepted, rejectedBy } = await replay('forms')
  assert.equal([accepted, rejectedBy], [5, { 'no-time': 1, 'no-document-id': 1 }])
  assert.equal(tableDigests(out), tableDigests(direct))

  const noise = linesFile([{ ...ping, padding: randomBytes(2 << 20).toString('base64') }, ping])
  const refused = await onKafka(['send', noise, '--topic', 'forms'])
  assert.is(refused.status, 1)
  assert.match(refused.stderr, /:1 is too large for forms; raise/)
  assert.match(refused.stdout, 'Sent 1 record ')
})

test('rows and wrapped pings give the same tables from a file, once sent, and as a producer wrote them', async () => {
  const pings = ['a', 'b', 'c', 'd', 'e'].map((client) => mainPing('2017-01-10T10:00Z', { client }))
  const [a, b, c, d, e] = pings.map((ping) => JSON.stringify(ping))
  const row = a.replace('"clientId"', '"client_id"').replace('"subsessionLength"', '"subsession_length"')
  const values = [row, JSON.stringify({ event: { body: b } }), `\0\0\0\0\x01${c}`, d + e]
  const flags = ['--ping-at', 'event.body']
  const [clean, direct] = [scratch(), scratch()]
  await printed(pingmill(['run', linesFile(pings), '--out', clean]))
  await printed(pingmill(['run', linesFile(values), '--out', direct, ...flags]))
  await printed(onKafka(['send', linesFile(values), '--topic', 'unwrapped', ...flags]))
  await ensureTopics(app.cluster, [{ name: 'wrapped', partitions: 1, config: {} }])
  const records = values.map((value) => ({ topic: 'wrapped', partition: 0, key: null, value: Buffer.from(value) }))
  await new Sender(app.cluster).send(records, 1 << 20)

  for (const { out, accepted } of [await replay('unwrapped'), await replay('wrapped', ...flags)]) {
    assert.equal([accepted, tableDigests(out)], [5, tableDigests(clean)])
  }
  assert.equal(tableDigests(direct), tableDigests(clean))
})

test('send and the collector keep their batches within a small max.message.bytes', async () => {
  await ensureTopics(app.cluster, [{ name: 'narrow', partitions: 1, config: { 'max.message.bytes': 100_000 } }])
  const pings = Array.from({ length: 20 }, () => ({
    ...mainPing('2017-01-10'),
    noise: randomBytes(20_000).toString('hex'),
  }))
  assert.is((await send('narrow', linesFile(pings))).sent, 20)
  const uploads = new Uploads({ brokers }, 'narrow')
  const submitting = pings.map((ping) => uploads.submit({ attributes: {}, body: Buffer.from(JSON.stringify(ping)) }))
  await Promise.all(submitting).finally(() => uploads.close())
  assert.is((await app.records('narrow')).length, 40)
})

test('a range ignores other days, honours every deletion, and leaves a window that it cuts open', async () => {
  const on = (day, client) => mainPing(`2017-01-${day}T12:00Z`, { client, addons: ['a'] })
  const pings = [on('08', 'kept'), on('09', 'kept'), on('09', 'gone'), on('10', 'kept'), on('11', 'kept')]
  await send('range', linesFile([...pings, deletionRequest('2017-03-01', 'gone')]))
  const { out, accepted, ignoredBy } = await replay('range', '--from', '2017-01-09', '--to', '2017-01-10')
  assert.equal([accepted, ignoredBy], [4, { 'outside the range': 2 }])
  const { files } = manifestOf(out)
  const finals = files.filter(({ final }) => final).map(({ window, rows }) => `${window} ${rows}`)
  assert.equal(finals, ['20170109 1', '20170110 1'])
  assert.ok(files.some(({ output }) => output === 'churn'))
  assert.is((await onKafka(['replay', '--out', out, '--from', '2017-01-02', '--to', '2017-01-01'])).status, 2)
})

test('a window that a range covers is final only if the topic goes on past it, if only outside the range', async () => {
  const on = (day) => mainPing(`2017-01-${day}T12:00Z`, { addons: ['a'] })
  const finals = async () => {
    const { out } = await replay('edge', '--from', '2017-01-09', '--to', '2017-01-10')
    const days = manifestOf(out).files.filter(({ window }) => !window.includes('-'))
    return Object.fromEntries(days.map(({ window, final }) => [window, final]))
  }
  await send('edge', linesFile([on('09'), on('10')]))
  assert.equal(await finals(), { 20170109: true, 20170110: false })
  await send('edge', linesFile([on('11')]))
  assert.equal(await finals(), { 20170109: true, 20170110: true })
})

test('a second application recomputes every topic beside a live one, which reset refuses to remove', async () => {
  const live = app.start()
  await live.statusWhen('it has read all', ({ read }) => read === dirty.expected.counts.read)
  const places = ['--state', scratch(), '--out', scratch(), '--port', 0, '--registry', registry.url]
  const kafkaFlags = ['--topic', app.topic, '--app-id', secondId, '--partitions', 1, '--until-caught-up']
  await printed(onKafka(['serve', ...places, ...kafkaFlags, ...app.flags, ...EXAMPLE]))
  for (const table of await publishedTables(app.cluster, app.names)) {
    // These pings have no events, and the live one's clock may add rows to the tables with spans.
    if (['events', 'active-users', 'retention'].includes(table)) continue
    const recomputed = currentOf(await recordsOf(table, secondId))
    assert.ok(Object.keys(recomputed).length > 0, table)
    await eventually(`${table} agrees`, async () => {
      assert.equal(currentOf(await recordsOf(table, app.id)), recomputed)
      return true
    })
  }
  const refused = await onKafka(['reset', ...ownId, '--yes'])
  assert.is(refused.status, 1)
  assert.match(refused.stderr, 'stop every instance first')
  await live.stop()
})

test('the exported types fit what the built-in topics hold', async () => {
  const folder = scratch()
  const types = JSON.stringify(packageFile('src/runtime/kafka/tools/table-records.js'))
  const lines = [`import type { BuiltInTables } from ${types}`]
  for (const table of await publishedTables(app.cluster, app.names)) {
    const rows = (await recordsOf(table, app.id)).filter(({ value }) => value).slice(0, 50)
    const text = JSON.stringify(rows, (_name, member) => (typeof member === 'bigint' ? 0 : member))
    lines.push(`;(${text}) satisfies BuiltInTables['${table}'][]`)
  }
  writeFileSync(join(folder, 'rows.ts'), lines.join('\n'))
  const tsc = spawnSync(packageFile('node_modules/.bin/tsc'), ['--noEmit', '--strict', 'rows.ts'], { cwd: folder })
  assert.is(tsc.status, 0, String(tsc.stdout))
})

test("subscribe prints the reference's rows, names the tables, and ends quietly when its reader leaves", async () => {
  const args = ['subscribe', 'churn', '--app-id', secondId]
  const lines = (await printed(onKafka([...args, '--until-caught-up']))).trimEnd().split('\n')
  const profiles = Object.values(currentOf(lines.map((line) => JSON.parse(line)))).map((row) => row.n_profiles)
  const expected = Object.values(dirty.expected.churn).flatMap((rows) => rows.map((row) => row[9]))
  assert.equal(profiles.sort(), expected.sort())

  const unknown = await onKafka(['subscribe', 'chrun', '--app-id', secondId])
  assert.is(unknown.status, 2)
  assert.match(unknown.stderr, /no table "chrun"; it has active-users, addon-aggregates, .*daily-active/)

  const { child, ended } = startPingmill([...args, '--brokers', brokers])
  child.stdout.destroy()
  const { status, stderr } = await ended
  assert.equal([status, stderr], [0, ''])
})

test("status shows counts and lag; a subscription follows a user's table and tombstones until aborted", async () => {
  const key = JSON.parse(Object.keys(currentOf(await recordsOf('client-profiles', secondId)))[0])
  const attributeMap = { uri: '/submit/firefox-desktop/baseline/1/g', submission_timestamp: '2017-01-20T00:00:00Z' }
  const payload = btoa(JSON.stringify({ client_info: { client_id: 'g', app_channel: 'beta' } }))
  const before = await jsonOf(['status', ...ownId])
  await send(app.topic, linesFile([deletionRequest('2017-01-20', key.client_id), { attributeMap, payload }]))
  const after = await jsonOf(['status', ...ownId])
  assertCountsAgree(dirty.expected, after)
  assert.equal([after.lagRecords - before.lagRecords, after.instances, after.partitions.length], [2, 0, 3])
  assert.match(await printed(onKafka(['status', ...ownId])), /records and \d+ s behind, held back by/)
  assert.match((await onKafka(['status'])).stderr, `--app-id may be ${app.id}, ${secondId}`)

  async function followUntil(table, isAwaited) {
    const stopping = new AbortController()
    const signal = AbortSignal.any([stopping.signal, AbortSignal.timeout(180_000)])
    for await (const record of subscribe(table, { brokers, appId: secondId, signal })) {
      if (isAwaited(record)) setTimeout(() => stopping.abort(record))
    }
    return stopping.signal.reason
  }
  const flags = ['--topic', app.topic, '--app-id', secondId, '--state', scratch(), '--out', scratch(), '--port', 0]
  const [tombstone, active] = await Promise.all([
    followUntil('client-profiles', (record) => record.key.client_id === key.client_id && record.value === null),
    followUntil('daily-active', () => true),
    printed(onKafka(['serve', ...flags, ...app.flags, ...EXAMPLE, '--until-caught-up'])),
  ])
  assert.equal(tombstone, { key, value: null })
  assert.is(JSON.stringify(active), '{"key":{"channel":"beta","day":"20170120"},"value":{"n_clients":1}}')
})

test('letters on the topic are counted and sent again with their time, unless they were cut', async () => {
  const own = await App.create(brokers, { inputs: 1 })
  const flags = ['--app-id', own.id]
  const { submission_timestamp, ...bare } = mainPing('2017-01-10T10:00Z')
  const deep = { ...bare, creationDate: submission_timestamp, deep: JSON.parse(`${'['.repeat(20)}${']'.repeat(20)}`) }
  await send(own.topic, linesFile([deep, `{"cut off${'x'.repeat(2 << 20)}`]))
  await own.catchUp({ flags: ['--max-depth', 10] })
  const { byReason, letters } = await jsonOf(['dead-letters', ...flags])
  assert.equal(byReason, { 'too-deep': 1, 'not-json': 1 })
  assert.is(await printed(onKafka(['dead-letters', 'show', letters[0].id, '--raw', ...flags])), JSON.stringify(deep))

  const resent = await onKafka(['dead-letters', 'resend', '--all', ...flags])
  assert.is(resent.status, 1)
  assert.match(resent.stderr, `only the start of ${own.topic}/0@1`)
  const [first, , again, ...more] = await own.records(own.topic)
  assert.equal([again.key, again.value, [...again.headers], more], [first.key, first.value, [...first.headers], []])
  await own.close()
})

test('reset is a dry run until --yes, and spares the pings and an application whose id starts the same', async () => {
  const before = await topicNames()
  assert.match(await printed(onKafka(['reset', ...ownId])), `${app.id}.churn`)
  assert.equal(await topicNames(), before)

  await printed(onKafka(['reset', ...ownId, '--yes']))
  const spared = before.filter((topic) => !topic.startsWith(`${app.id}.`) || topic.startsWith(`${secondId}.`))
  const kept = [...spared, app.names.reset].sort()
  await eventually('its topics are gone', async () => String(await topicNames()) === String(kept))
  const { groups } = await withStockAdmin(brokers, (admin) => admin.listGroups())
  assert.not(groups.some(({ groupId }) => groupId === app.id))
  assert.match(await printed(onKafka(['reset', ...ownId, '--yes'])), 'nothing to remove')
})

test('replay and serve say what they ignored and did not understand, and fail where no record is a ping', async () => {
  const other = await App.create(brokers, { inputs: 1 })
  try {
    await other.send([{ level: 'info' }])
    const first = new RegExp(`the first, at ${other.topic}/0@0, is a JSON object with the keys "level"`)
    const refused = await onKafka(['replay', '--topic', other.topic, '--out', scratch()])
    assert.is(refused.status, 1)
    assert.match(refused.stderr, first)
    assert.match((await other.startJob().finished(1)).printed.stderr, first)

    await other.send([mainPing('2017-01-02', { app: 'Thunderbird' }), mainPing('2017-01-02', { addons: 'none' })])
    const { wrongTypes, outputs } = await replay(other.topic, '--from', '2018-01-01')
    assert.equal(wrongTypes, [
      { path: 'environment.addons.activeAddons', type: 'main', found: 'a string', pings: 1, of: 1 },
    ])
    assert.is(outputs[0].whyEmpty, '--from and --to left out 1 ping')
    const status = await other.start().statusWhen('it has read all', ({ read }) => read === 3)
    assert.equal([status.ignoredBy, status.problemKinds], [{ 'main from Thunderbird': 1 }, ['wrong-type']])
  } finally {
    await other.close()
  }
})

test.run()
