import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { fetchKafka } from '../../scripts/servers/kafka.js'
import { deleteTopics, numbered, partitionCounts } from '../../src/kafka-client/admin.js'
import { deleteBefore, endsOf } from '../../src/kafka-client/offsets.js'
import { readToEnd } from '../../src/kafka-client/reader.js'
import { Registry } from '../../src/runtime/kafka/registry.js'
import { TopicNames } from '../../src/runtime/kafka/topics.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from '../support/cli.js'
import {
  kafkaAvailable,
  otherClient,
  otherClientsAvailable,
  startBrokers,
  startSchemaRegistry,
} from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { withStockAdmin } from './support/stock-client.js'
import { workload } from './support/workload.js'

if (![kafkaAvailable, otherClientsAvailable, referenceAvailable].every((has) => has('Avro keys'))) process.exit()

const [kafka, registry] = await Promise.all([startBrokers(), startSchemaRegistry()])
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => Promise.all([kafka.stop(), registry.stop()]))

const AVRO = ['--key-format', 'avro']
const WITH_REGISTRY = ['--registry', registry.url]
const TABLES = ['churn', 'locale-addons', 'client-weeks', 'client-profiles', 'addon-aggregates', 'android-clients']
const pings = ['a', 'b', 'c'].map((client) => mainPing('2017-01-02', { client }))
const linesOf = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
const refusalOf = async (app, flags) => (await app.startJob({ flags }).finished(1)).printed.stderr

/** A table as `subscribe` gives it. */
async function subscribed(app, table) {
  const lines = linesOf(await app.command('subscribe', table, '--until-caught-up'))
  const latest = new Map(lines.map(({ key, value }) => [JSON.stringify(key), value]))
  return Object.fromEntries([...latest].filter(([, value]) => value))
}

test('every reader finds the same tables under Avro keys as under JSON ones, also after a kill, a refill and a restore', async () => {
  const work = await workload({ clients: 200, days: 28, seed: 47, dirty: true })
  const [app, twin] = [await work.newApp(brokers, { flags: WITH_REGISTRY }), await work.newApp(brokers)]
  await work.feed(twin)
  await twin.catchUp()
  const sorted = async (from, table) => (await from.rows(table)).map((row) => JSON.stringify(row)).sort()
  async function assertAsTwin(from) {
    for (const table of TABLES) assert.equal(await sorted(from, table), await sorted(twin, table), table)
  }

  await work.feed(app, 0.6)
  const env = {
    NODE_OPTIONS: `--require ${packageFile('test/kafka/support/die-before-commit.cjs')}`,
    DIE_BEFORE_COMMIT: 'fold-1',
  }
  assert.is((await app.start({ flags: [...AVRO, '--session-timeout', 2], env }).ended).signal, 'SIGKILL')
  await work.feed(app)
  await app.catchUp()
  await work.assertExact(app)
  await assertAsTwin(app)
  const churn = await subscribed(twin, 'churn')
  assert.equal(await subscribed(app, 'churn'), churn)
  assert.equal(await otherClient('read_table', brokers.join(), app.names.table('churn'), registry.url), churn)
  const [trained, expected] = [app, twin].map((from) =>
    from.command('train', '--out', scratch(), '--folds', 1, '--min-clients', 2),
  )
  assert.is(/[\d,]+ client profiles/.exec(await trained)[0], /[\d,]+ client profiles/.exec(await expected)[0])

  const placed = []
  for (const table of TABLES) {
    for await (const { partition, records } of readToEnd(app.cluster, numbered(app.names.table(table), 2)))
      for (const { key } of records) placed.push([key.toString('hex'), partition])
  }
  const java = ['-cp', join(await fetchKafka(), 'lib', '*'), packageFile('test/kafka/clients/Partitions.java'), '2']
  const picked = execFileSync('java', java, { input: placed.map(([key]) => key).join('\n'), encoding: 'utf8' })
  assert.equal(
    placed.map(([, partition]) => partition),
    linesOf(picked),
  )

  // Each task must take back its own stale rows, from every partition, and none of another task's.
  for (const table of ['churn', 'client-weeks']) {
    const topic = app.names.table(table)
    const { key, value } = (await app.records(topic)).find((record) => record.value)
    const stale = [...'abcd'].map((last) => Buffer.concat([key.subarray(0, -8), Buffer.from(`2017010${last}`)]))
    await withStockAdmin(brokers, (admin) =>
      admin.alterConfigs({
        resources: [{ type: 2, name: topic, configEntries: [{ name: 'cleanup.policy', value: 'compact,delete' }] }],
      }),
    )
    await deleteBefore(
      app.cluster,
      (await endsOf(app.cluster, numbered(topic, 2))).map((end) => ({ ...end, offset: end.offset >> 1 })),
    )
    await withStockAdmin(brokers, (admin) =>
      admin.alterConfigs({
        resources: [{ type: 2, name: topic, configEntries: [{ name: 'cleanup.policy', value: 'compact' }] }],
      }),
    )
    await app.sender.send(stale.map((key, at) => ({ topic, partition: at % 2, key, value })))
  }
  await deleteTopics(app.cluster, [app.names.table('android-clients')])
  await app.catchUp({ state: join(scratch(), 'state') })
  await assertAsTwin(app)

  const backup = join(scratch(), 'backup')
  await app.command('backup', '--to', backup)
  const restored = await work.newApp(brokers, { flags: WITH_REGISTRY })
  await restored.command('restore', backup, '--topic', restored.topic, '--partitions', 2)
  await restored.catchUp()
  await assertAsTwin(restored)
  assert.is((await restored.records(restored.names.table('churn')))[0].key[0], 0)

  await app.command('drop', 'android-clients', '--yes')
  assert.is((await partitionCounts(app.cluster, [app.names.table('android-clients')])).size, 0)
  await app.catchUp()
})

test('an application keeps the format, the ids and the partitions of its keys', async () => {
  const [json, avro] = [await App.create(brokers), await App.create(brokers)]
  await json.send(pings)
  await json.catchUp({ flags: WITH_REGISTRY })
  assert.match(await refusalOf(json, [...WITH_REGISTRY, ...AVRO]), 'has json keys, which is fixed')

  await avro.send(pings)
  await avro.catchUp({ flags: [...WITH_REGISTRY, ...AVRO] })
  assert.match((await avro.startJob().finished(2)).printed.stderr, 'need --registry')
  const other = await startSchemaRegistry()
  await new Registry(other.url).register('takes-the-first-id', 'string')
  const refusal = await refusalOf(avro, ['--registry', other.url]).finally(() => other.stop())
  assert.match(refusal, /the keys of \S+ have the schema id \d+, and the registry now gives \d+/)

  const topic = avro.names.table('churn')
  await withStockAdmin(brokers, (admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 3 }] }))
  assert.match(await refusalOf(avro, WITH_REGISTRY), 'has 3 partitions, and its keys are placed among 2')
})

test('an account with a token that may only read starts once the schemas that describe prints are registered', async () => {
  const { origin, pathname } = new URL(registry.url)
  const proxy = createServer(async ({ method, url, headers }, response) => {
    if (headers.authorization !== 'Bearer s3cret') return response.writeHead(401).end('{"message":"Unauthorized"}')
    if (method !== 'GET') return response.writeHead(403).end('{"message":"Forbidden"}')
    const answer = await fetch(origin + url)
    response.writeHead(answer.status).end(await answer.text())
  })
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
  const flags = ['--registry', `http://127.0.0.1:${proxy.address().port}${pathname}`, ...AVRO]
  const app = await App.create(brokers, { flags })
  const token = ['--registry-token', 's3cret']
  await app.send(pings)
  assert.match(await refusalOf(app, token), 'it lacks this schema')

  const { stdout } = await pingmill(['describe', '--format', 'schemas', '--app-id', app.id, ...AVRO])
  const post = (subject, schema) =>
    fetch(`${registry.url}/subjects/${subject}/versions`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ schema }),
    })
  for (const { subject, schema } of linesOf(stdout)) {
    const { fields, ...record } = JSON.parse(schema)
    const later = { ...record, fields: [...fields, { name: 'added_later', type: 'int', default: 0 }] }
    for (const version of [schema, JSON.stringify(later)]) assert.ok((await post(subject, version)).ok)
  }
  assert.match(await refusalOf(app, []), 'Unauthorized')
  const { printed } = await app.catchUp({ flags: token })
  assert.not.match(printed.stderr, 's3cret')
  const topic = new TopicNames(app.id).table('reporting-clients')
  const rows = await otherClient('read_table', brokers.join(), topic, registry.url)
  assert.equal(rows, { '{"week":"20170101-20170107"}': { n_clients: 3 } })
})

test.run()
