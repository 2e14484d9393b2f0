import { readFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { ensureTopics } from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { Sender } from '../../src/kafka-client/producer.js'
import { schemaKey } from '../../src/runtime/kafka/schema-catalog.js'
import { TopicNames } from '../../src/runtime/kafka/topics.js'
import { singleObjectHeader } from '../../src/state/versioned.js'
import { clientProfiles } from '../../topologies/top-addons.js'
import { stockProducer } from '../kafka/support/stock-client.js'
import { avroValue } from '../support/avro-value.js'
import { pingmill } from '../support/cli.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'
import { people, TOWN } from './support/populations.js'
import { pingOf, QUICKLY, stateOf, succeeding } from './support/states.js'

const state = await stateOf(TOWN.map((profile, n) => pingOf(profile, `client-${n}`)))

async function modelFrom(source) {
  const out = scratch()
  await succeeding(['train', ...source, '--out', out, ...QUICKLY])
  return readFileSync(`${out}/recommender/model.json.gz`)
}

/** The town, after earlier profiles, clients who have left and a transaction that was aborted. */
async function fillTopic(cluster, names) {
  const topic = names.table(clientProfiles.name)
  await ensureTopics(cluster, [
    { name: topic, partitions: 3 },
    { name: names.catalog, partitions: 1 },
  ])
  const records = (prefix, profiles) =>
    profiles.map((profile, n) => ({
      topic,
      partition: n % 3,
      key: JSON.stringify({ client_id: `${prefix}-${n}` }),
      value: profile && avroValue(clientProfiles.schema, profile),
    }))
  const stale = people(9, ['Ghostery', 'Firebug'])
  const sender = new Sender(cluster)
  const key = schemaKey(clientProfiles.name, singleObjectHeader(clientProfiles.schema))
  await sender.send([{ topic: names.catalog, partition: 0, key, value: JSON.stringify(clientProfiles.schema) }])
  await sender.send([...records('client', stale), ...records('leaver', stale)])
  await sender.send([...records('client', TOWN), ...records('leaver', new Array(9).fill(null))])

  const producer = await stockProducer(cluster.connection.brokers, { transactionalId: 'aborts', idempotent: true })
  const transaction = await producer.transaction()
  await transaction.send({ topic, messages: records('client', stale) })
  await transaction.abort()
  await producer.disconnect()
}

if (kafkaAvailable('training from a topic')) {
  test("a topic's last committed profiles give the same model as a state folder", async () => {
    const kafka = await startBrokers()
    const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 120_000 })
    try {
      await fillTopic(cluster, new TopicNames('town'))
      const brokers = ['--brokers', kafka.brokers.join(',')]
      assert.equal(
        await modelFrom([...brokers, '--app-id', 'town', '--state', scratch()]),
        await modelFrom(['--state', state]),
      )
      const { status, stderr } = await pingmill(['train', ...brokers, '--out', scratch()])
      assert.is(status, 1)
      assert.match(stderr, 'no topic pingmill.client-profiles; check --app-id')
    } finally {
      cluster.close()
      await kafka.stop()
    }
  })
}

if (s3Available('a model on S3')) {
  test('a model written to S3 is served from there', async () => {
    const { env, bucket, stop } = await startS3()
    try {
      const out = `s3://${await bucket()}/tables`
      await succeeding(['train', '--state', state, '--out', out, ...QUICKLY], { env })
      const { stdout } = await succeeding(['recommend', 'Firebug', '--model', `${out}/recommender/`], { env })
      assert.match(stdout, /^1\. {2}Web Developer/)
      const missing = await pingmill(['recommend', '--model', `${out}/none`], { env })
      assert.match(missing.stderr, /no model in s3:.*pingmill train/)
    } finally {
      await stop()
    }
  })
}

test.run()
