import { statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { configsOf, deleteTopics, ensureTopics, hasTopic } from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { Sender } from '../../src/kafka-client/producer.js'
import { Reader } from '../../src/kafka-client/reader.js'
import { checkPositions } from '../../src/kafka-client/truncation.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { scratch } from '../support/scratch.js'
import { failureOf, recordsAt, valuesIn } from './support/client.js'

if (!kafkaAvailable('faults under the Kafka client')) process.exit()

async function withKafka(options, use) {
  const kafka = await startBrokers(options)
  const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 120_000 })
  await use(cluster, kafka).finally(() => Promise.all([cluster.close(), kafka.stop()]))
}

test('a log that lost its tail is noticed, by a running reader and from a stored position', async () => {
  const folder = scratch()
  await withKafka({ folder }, async (cluster, { servers: [server] }) => {
    // How many records each topic gets after it has lost two: fewer, as many, and more. One loses none.
    const refills = { shorter: 1, level: 2, longer: 4, whole: 1 }
    const logOf = (topic) => join(folder, 'broker-1', 'data', `${topic}-0`, `${'0'.repeat(20)}.log`)
    const cases = []
    for (const [topic, count] of Object.entries(refills)) {
      const at = { topic, partition: 0 }
      await ensureTopics(cluster, [{ name: topic, partitions: 1 }])
      await new Sender(cluster).send(recordsAt(at, 'a', 'b', 'c'))
      const keptBytes = statSync(logOf(topic)).size
      await new Sender(cluster).send(recordsAt(at, 'd', 'e'))
      const reader = new Reader(cluster, [{ ...at, offset: 0 }], { waitMs: 10 })
      const [{ next, epoch }] = await reader.poll()
      assert.equal([next, epoch], [5, 0])
      const later = Array.from({ length: count }, (_, index) => `new ${index}`)
      cases.push({ at, keptBytes, reader, later, stored: { ...at, offset: next, epoch } })
    }
    const whole = cases.pop()
    await server.stop()
    for (const { at, keptBytes } of cases) truncateSync(logOf(at.topic), keptBytes)
    await server.start()
    for (const { at, later } of [...cases, whole]) await new Sender(cluster).send(recordsAt(at, ...later))

    for (const { at, reader, later, stored } of cases) {
      const failures = [
        await failureOf(new Reader(cluster, [stored]).poll()),
        await failureOf(valuesIn(cluster, stored)),
      ]
      if (at.topic === 'level') {
        // A running reader at the very end has nothing to go by until the next record.
        later.push('one more')
        await new Sender(cluster).send(recordsAt(at, 'one more'))
      }
      for (const { name, resumeAt } of [...failures, await failureOf(reader.poll())]) {
        assert.equal([name, resumeAt], ['LogTruncated', { ...at, offset: 3, epoch: 0 }])
      }
      assert.equal(await valuesIn(cluster, failures[0].resumeAt), later)
    }

    const [{ records, next, epoch }] = await whole.reader.poll()
    assert.equal([String(records[0].value), epoch > 0], ['new 0', true])
    await deleteTopics(cluster, ['whole'])
    await eventually('it is gone', async () => !(await hasTopic(cluster, 'whole')))
    await ensureTopics(cluster, [{ name: 'whole', partitions: 1 }])
    const remade = await failureOf(checkPositions(cluster, [{ ...whole.at, offset: next, epoch }]))
    assert.equal(remade.resumeAt, { ...whole.at, offset: 0 })
  })
})

test('a topic gets three replicas though one of three brokers is down', async () => {
  await withKafka({ count: 3 }, async (cluster, { servers }) => {
    await servers[2].stop('SIGTERM')
    await eventually('two are left', async () => (await cluster.retrying(() => cluster.layout())).brokers.length === 2)
    await ensureTopics(cluster, [{ name: 'safe', partitions: 1 }])
    const { topicMetadata } = await cluster.atAny((link) => link.call('Metadata', { topics: ['safe'] }))
    assert.equal(topicMetadata[0].partitionMetadata[0].replicas.toSorted(), [1, 2, 3])
    assert.is((await configsOf(cluster, ['safe'])).get('safe').get('min.insync.replicas'), '2')
  })
})

test.run()
