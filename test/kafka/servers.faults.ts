import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { GetObjectCommand, ListObjectsV2Command } from '@aws-sdk/client-s3'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { configsOf, ensureTopics, numbered } from '../../src/kafka-client/admin.js'
import { TransactionalProducer } from '../../src/kafka-client/transactions.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers, startSchemaRegistry } from '../support/kafka.js'
import { referenceAvailable } from '../support/reference.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'
import { closeApps } from './support/app.js'
import { finish, hasReadAll, startPair, trickle } from './support/faults.js'
import { stockProducer, withStockAdmin } from './support/stock-client.js'
import { workload } from './support/workload.js'

const WHAT = 'faults of servers'
if (!kafkaAvailable(WHAT) || !referenceAvailable(WHAT) || !s3Available(WHAT)) process.exit()

const kafka = await startBrokers({ count: 3 })
const work = await workload({ clients: 800, dirty: true, seed: 44 })
test.after.each(closeApps)
test.after(() => kafka.stop())

/** `replicasOf` gives the brokers for a partition; the first leads it, if the leader before is not among them. */
async function reassign(topics, replicasOf) {
  await withStockAdmin(kafka.brokers, async (admin) => {
    const described = async () => (await admin.fetchTopicMetadata({ topics })).topics
    const plan = (await described()).map(({ name, partitions }) => ({
      topic: name,
      partitionAssignment: partitions.map((each) => ({ partition: each.partitionId, replicas: replicasOf(each) })),
    }))
    await admin.alterPartitionReassignments({ topics: plan })
    await eventually(
      'the partitions have moved',
      async () => (await admin.listPartitionReassignments({})).topics.length === 0,
    )
  })
}

test('a transaction writes a partition whose leader has moved, where kafkajs drops it', async () => {
  const app = await work.newApp(kafka.brokers)
  const ours = await TransactionalProducer.fence(app.cluster, 'mover')
  const theirs = await stockProducer(kafka.brokers, { idempotent: true })
  const topics = ['ours', 'theirs']
  await ensureTopics(
    app.cluster,
    topics.map((name) => ({ name, partitions: 2 })),
    1,
  )
  const send = async (value) => {
    await ours.commit(numbered('ours', 2).map((at) => ({ ...at, key: null, value })))
    await theirs.send({ topic: 'theirs', messages: [0, 1].map((partition) => ({ partition, value })) })
  }
  await reassign(topics, ({ partitionId }) => [partitionId + 1])
  await send('before')
  await reassign(topics, () => [1])
  await send('after')
  await theirs.disconnect()
  const valuesOf = async (topic) => (await app.records(topic)).map(({ value }) => String(value)).sort()
  assert.equal(await valuesOf('ours'), ['after', 'after', 'before', 'before'])
  assert.equal(await valuesOf('theirs'), ['after', 'before', 'before'])
})

test('each of three brokers is killed in turn and leaders move, and each ping counts once', async () => {
  const app = await work.newApp(kafka.brokers)
  const pair = await startPair(app)
  const config = (await configsOf(app.cluster, [app.names.foldChangelog])).get(app.names.foldChangelog)
  assert.is(config.get('min.insync.replicas'), '2')
  const isWhole = () =>
    withStockAdmin(kafka.brokers, async (admin) => {
      const { topics } = await admin.fetchTopicMetadata()
      return topics.every(({ partitions }) => partitions.every(({ isr, replicas }) => isr.length === replicas.length))
    })
  for (const [index, server] of kafka.servers.entries()) {
    await trickle(work, app, 0.25 * index + 0.1, 1500)
    await Promise.all([server.stop(), trickle(work, app, 0.25 * index + 0.25, 2000)])
    await hasReadAll(app, pair[0])
    await server.start()
    await eventually('every replica is in sync', isWhole)
  }
  const moved = [app.topic, ...app.names.own, app.names.table('churn')]
  const withoutLeader = ({ leader }) => [1, 2, 3].filter((broker) => broker !== leader)
  await Promise.all([reassign(moved, withoutLeader), trickle(work, app, 0.95, 5000)])
  await finish(work, app, pair)
})

test('a registry that is down delays a start, and does not stop a running instance', async () => {
  const registry = await startSchemaRegistry()
  const app = await work.newApp(kafka.brokers, { flags: ['--registry', registry.url] })
  const first = app.start()
  await first.ready()
  await registry.stop()
  await work.feed(app, 0.5)
  await hasReadAll(app, first)
  const second = app.startAnother()
  await second.until('it names the registry', () => /cannot reach the registry at/.test(second.printed.stderr))
  await registry.server.start()
  await second.ready()
  await finish(work, app, [first, second]).finally(() => registry.stop())
})

test('windows that close while S3 is down are written when it returns', async () => {
  let s3 = await startS3()
  const Bucket = await s3.bucket()
  const app = await work.newApp(kafka.brokers, { env: s3.env })
  app.out = `s3://${Bucket}/tables`
  const keys = async () =>
    ((await s3.client.send(new ListObjectsV2Command({ Bucket }))).Contents ?? []).map(({ Key }) => Key)
  const instance = app.start()
  await work.feed(app, 0.4)
  await instance.until('a day is written', async () => (await keys()).some((key) => key.endsWith('.parquet')))
  await s3.stop()
  await work.feed(app)
  await hasReadAll(app, instance)
  await instance.statusWhen('it names the outage', ({ problems }) => problems.some((line) => line.includes(Bucket)))

  s3 = await startS3({ port: s3.port })
  await s3.bucket(Bucket)
  await instance.until('a week is written', async () => (await keys()).some((key) => key.includes('churn-20170101')))
  await instance.stop()
  await app.catchUp()
  const copy = scratch()
  for (const Key of await keys()) {
    mkdirSync(dirname(join(copy, Key)), { recursive: true })
    const { Body } = await s3.client.send(new GetObjectCommand({ Bucket, Key }))
    writeFileSync(join(copy, Key), await Body.transformToByteArray())
  }
  await s3.stop()
  await work.assertExact(app, join(copy, 'tables'))
})

test.run()
