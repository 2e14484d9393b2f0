import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { deleteTopics, ensureTopics, membersOf, partitionCounts } from '../../src/kafka-client/admin.js'
import { deleteBefore } from '../../src/kafka-client/offsets.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, reservePort, startBrokers } from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { startPair } from './support/faults.js'
import { withStockAdmin } from './support/stock-client.js'
import { workload } from './support/workload.js'

const WHAT = 'changes around a service on Kafka'
if (!kafkaAvailable(WHAT) || !referenceAvailable(WHAT)) process.exit()

const [kafka, clean] = await Promise.all([startBrokers(), workload({ clients: 150, days: 14, seed: 31 })])
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const sumOf = (numbers) => numbers.reduce((sum, number) => sum + number, 0)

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

  assert.match(await app.start({ flags: ['--app', 'Waterfox'] }).refusal(), /would now read .*Waterfox/)
  assert.match(await app.start({ flags: ['--topic', 'other'] }).refusal(), `reads the topic ${app.topic}, not other`)
  assert.match(await app.start({ flags: ['--partitions', 3] }).refusal(), 'has 2 partitions, which is fixed')
  await deleteTopics(app.cluster, [app.names.foldChangelog])
  await eventually('it is gone', async () => !(await partitionCounts(app.cluster)).has(app.names.foldChangelog))
  assert.match(await app.start().refusal(), /fold-changelog was deleted.*pingmill backup/)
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
  assert.match(await sleeper.refusal(), 'was reset while this instance was away')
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
      app.startJob({ flags, state: scratch() }).refusal(),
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
