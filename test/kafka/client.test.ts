import { createHook } from 'node:async_hooks'
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { run } from '../../scripts/servers/java.js'
import { connectionFrom } from '../../src/cli/kafka-connection.js'
import * as admin from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { isFenced } from '../../src/kafka-client/failures.js'
import { GroupMember } from '../../src/kafka-client/group.js'
import { Link } from '../../src/kafka-client/link.js'
import { deleteBefore, endsOf, startsOf } from '../../src/kafka-client/offsets.js'
import {
  describeTransaction,
  oldestOpenTransaction,
  readOpenTransaction,
} from '../../src/kafka-client/open-transactions.js'
import { partitionFor, Sender } from '../../src/kafka-client/producer.js'
import { Reader, readToEnd } from '../../src/kafka-client/reader.js'
import { TransactionalProducer } from '../../src/kafka-client/transactions.js'
import { ValueDecoder } from '../../src/runtime/kafka/avro-values.js'
import { ProgressBoard } from '../../src/runtime/kafka/progress.js'
import { Registry } from '../../src/runtime/kafka/registry.js'
import { Replica } from '../../src/runtime/kafka/replica.js'
import { Uploads } from '../../src/runtime/kafka/uploads.js'
import { confluentHeader } from '../../src/state/avro-header.js'
import { Notifier } from '../../src/util/concurrency.js'
import { avroValue } from '../support/avro-value.js'
import { eventually } from '../support/eventually.js'
import {
  kafkaAvailable,
  otherClient,
  otherClientsAvailable,
  reservePort,
  startBrokers,
  startSchemaRegistry,
} from '../support/kafka.js'
import { scratch } from '../support/scratch.js'
import { failureOf, recordsAt, valuesIn } from './support/client.js'
import { setFetchQuota } from './support/quota.js'
import { stockAnswer, stockFetch, stockProducer } from './support/stock-client.js'

if (!kafkaAvailable('the Kafka client')) process.exit()

const folder = scratch()
const keystore = join(folder, 'broker.p12')
const authority = join(folder, 'broker.pem')
const keytool = (...args) =>
  run('keytool', [...args, '-alias', 'broker', '-keystore', keystore, '-storepass', 'secret'])
await keytool('-genkeypair', '-keyalg', 'EC', '-dname', 'CN=broker', '-ext', 'SAN=ip:127.0.0.1')
await keytool('-exportcert', '-rfc', '-file', authority)

const securePort = await reservePort()
const secured = ({ port, controllerPort }) => ({
  listeners: `PLAINTEXT://127.0.0.1:${port},CONTROLLER://127.0.0.1:${controllerPort},SASL_SSL://127.0.0.1:${securePort}`,
  'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL',
  'ssl.keystore.location': keystore,
  'ssl.keystore.password': 'secret',
  'sasl.enabled.mechanisms': 'PLAIN',
  'listener.name.sasl_ssl.plain.sasl.jaas.config':
    'org.apache.kafka.common.security.plain.PlainLoginModule required user_mill="grist";',
})
const properties = (ports) => ({ ...secured(ports), 'quota.window.num': 2 })
const [kafka, registry] = await Promise.all([startBrokers({ folder, properties }), startSchemaRegistry()])
const { brokers } = kafka
const cluster = new Cluster(connectionFrom({ brokers }), { patienceMs: 120_000 })
test.after(() => Promise.all([cluster.close(), kafka.stop(), registry.stop()]))

async function newTopic(name, config = {}, partitions = 1) {
  await admin.ensureTopics(cluster, [{ name, partitions, config }])
  return { topic: name, partition: 0 }
}

async function recordsOf(...partitions) {
  const all = []
  for await (const { records } of readToEnd(cluster, partitions)) all.push(...records)
  return all
}

const valuesOf = async (...partitions) => (await recordsOf(...partitions)).map(({ value }) => String(value))

/** Leaves a transaction open that holds the messages. */
async function openTransaction(id, topic, ...messages) {
  const producer = await stockProducer(brokers, { transactionalId: id, maxInFlightRequests: 1 })
  const transaction = await producer.transaction()
  const send = (message) => transaction.send({ topic, messages: [message] })
  for (const message of messages) await send(message)
  return { send, end: (outcome) => transaction[outcome]().finally(() => producer.disconnect()) }
}

test('keys, headers, timestamps and tombstones come back as they were sent', async () => {
  const at = await newTopic('round-trip')
  const timestamp = Date.now() - 86_400_000
  await new Sender(cluster).send([
    { ...at, key: 'é', value: 'one', headers: { uri: '/submit/ü', ['__proto__']: 'text' } },
    { ...at, key: null, value: null, timestamp },
  ])
  const [first, second] = await recordsOf(at)
  assert.equal([String(first.key), String(first.value)], ['é', 'one'])
  assert.equal(
    [...first.headers],
    [
      ['uri', '/submit/ü'],
      ['__proto__', 'text'],
    ],
  )
  assert.equal([second.key, second.value, second.timestamp, second.offset], [null, null, timestamp, 1])
})

test('a send far above max.message.bytes is split, and keeps its order in each partition', async () => {
  await newTopic('large', {}, 2)
  const values = Array.from({ length: 40_000 }, (_, index) => String(index).padEnd(100))
  const records = values.map((value, index) => ({ topic: 'large', partition: index % 2, key: null, value }))
  const ends = await new Sender(cluster).send(records)
  assert.equal(
    ends.map(({ offset }) => offset),
    [20_000, 20_000],
  )
  assert.equal(
    await valuesOf({ topic: 'large', partition: 1 }),
    values.filter((_, index) => index % 2),
  )
})

test('a sender goes on after a record that the topic refuses', async () => {
  const at = await newTopic('refusing')
  const sender = new Sender(cluster)
  assert.is(
    (await failureOf(sender.send([{ ...at, key: null, value: randomBytes(2 << 20) }]))).type,
    'MESSAGE_TOO_LARGE',
  )
  await sender.send([{ ...at, key: null, value: 'small' }])
  assert.equal(await valuesOf(at), ['small'])
})

test("keys go to the partitions of Kafka's Java client", () => {
  // Hashes from UtilsTest.testMurmur2 in Apache Kafka.
  for (const [key, hash] of [
    ['21', -973932308],
    ['foobar', -790332482],
    ['abc', 479470107],
  ]) {
    assert.is(partitionFor(key, 1000), (hash & 0x7fffffff) % 1000)
  }
})

test('an aborted record whose key is four zero bytes is left out, though kafkajs delivers the next', async () => {
  const at = await newTopic('zero-key')
  const aborted = await openTransaction('zero', at.topic, { key: Buffer.alloc(4), value: 'a1' }, { value: 'a2' })
  await aborted.end('abort')
  await new Sender(cluster).send([{ ...at, key: null, value: 'last' }])
  assert.equal(await valuesOf(at), ['last'])
  assert.ok((await stockFetch(cluster, { ...at, offset: 0 })).values.includes('a2'))
})

test('transactions aborted in reverse order are left out, from wherever the fetch starts', async () => {
  const at = await newTopic('reverse')
  const first = await openTransaction('first', at.topic, { value: 'a1' })
  const second = await openTransaction('second', at.topic, { value: 'b1' })
  await first.send({ value: 'a2' })
  await second.send({ value: 'b2' })
  await second.end('abort')
  await first.end('abort')
  await new Sender(cluster).send([{ ...at, key: null, value: 'last' }])
  for (const offset of [0, 1, 2, 3]) assert.equal(await valuesOf({ ...at, offset }), ['last'])
  for (const offset of [0, 2]) assert.not.equal((await stockFetch(cluster, { ...at, offset })).values, ['last'])
})

test('a transaction that stays open in the progress topic is named, and a quiet topic is not taken for one', async () => {
  const at = await newTopic('hanging')
  const board = new ProgressBoard(at.topic, 1, new Notifier())
  await new Sender(cluster).send([{ ...at, key: 'first', value: null }])
  let failure: Error | undefined
  const following = board.follow(cluster, 0).catch((error) => (failure = error))
  await new Promise((resolve) => setTimeout(resolve, 1200))
  assert.is(failure, undefined)
  const open = await openTransaction('hanging', at.topic, { value: 'stuck' })
  assert.match((await following).message, 'left a transaction open at offset 1 of hanging')
  await open.end('abort')
})

test('reading to the end waits for a transaction that is open before it', async () => {
  const at = await newTopic('open')
  const open = await openTransaction('open', at.topic, { value: 'slow' })
  await new Sender(cluster).send([{ ...at, key: null, value: 'quick' }])
  const ends = await endsOf(cluster, [at])
  assert.is(ends[0].offset, 2)
  const reading = readToEnd(cluster, [at], { ends, waitMs: 10 })
  assert.equal((await reading.next()).value.records, [])
  await open.end('commit')
  const values = []
  for await (const { records } of reading) values.push(...records.map(({ value }) => String(value)))
  assert.equal(values, ['slow', 'quick'])
})

test('a batch that compaction has emptied is stepped over, where kafkajs finds nothing to move on by', async () => {
  const compacted = { 'cleanup.policy': 'compact', 'segment.bytes': 1 << 20, 'min.cleanable.dirty.ratio': 0.001 }
  const at = await newTopic('emptied', compacted)
  const [steady, once] = [new Sender(cluster), new Sender(cluster)]
  const large = (key) => steady.send([{ ...at, key, value: randomBytes(600_000) }])
  await large('a')
  await once.send([{ ...at, key: 'replaced', value: 'old' }])
  await large('b')
  await steady.send([{ ...at, key: 'replaced', value: 'new' }])
  await large('c')
  await large('d')
  const keys = async () => (await recordsOf(at)).map(({ key }) => String(key))
  await eventually('the old value is compacted away', async () => (await keys()).length === 5)
  assert.equal(await keys(), ['a', 'b', 'replaced', 'c', 'd'])
  const [fetched] = await new Reader(cluster, [{ ...at, offset: 1 }], { maxBytes: 100 }).poll()
  assert.equal([fetched.records, fetched.next], [[], 2])
  assert.equal((await stockFetch(cluster, { ...at, offset: 1 }, 100)).rawMessages, [])
})

test('a position that the log has dropped is reported, not skipped', async () => {
  const at = await newTopic('dropped')
  await new Sender(cluster).send(['a', 'b', 'c'].map((value) => ({ ...at, key: null, value })))
  await deleteBefore(cluster, [{ ...at, offset: 2 }])
  assert.equal(await startsOf(cluster, [at]), [{ ...at, offset: 2 }])
  assert.is((await failureOf(recordsOf({ ...at, offset: 1 }))).name, 'OffsetOutOfRange')
  assert.equal(await valuesOf(at), ['c'])
})

test('a fetch over a quota waits for its records, though the broker first answers for no partition', async () => {
  const at = await newTopic('throttled')
  await new Sender(cluster).send([{ ...at, key: null, value: randomBytes(800_000) }])
  const start = { ...at, offset: 0 }
  await setFetchQuota(cluster, 1_000_000)
  try {
    await eventually('the quota is used up', async () => (await stockAnswer(cluster, start)).responses.length === 0)
    for (let round = 0; round < 4; round++) {
      const [{ records }] = await new Reader(cluster, [start]).poll()
      assert.is(records[0].value.length, 800_000)
    }
    assert.ok(cluster.throttledMs > 0)
  } finally {
    await setFetchQuota(cluster, undefined)
  }
})

test('fencing aborts an open transaction, and stops the producer before', async () => {
  const at = await newTopic('fenced')
  const open = await openTransaction('task', at.topic, { value: 'unfinished' })
  const zombie = await TransactionalProducer.fence(cluster, 'task')
  await zombie.commit([{ ...at, key: null, value: 'before' }])
  const owner = await TransactionalProducer.fence(cluster, 'task')
  assert.ok(isFenced(await failureOf(zombie.commit([{ ...at, key: null, value: 'zombie' }]))))
  const after = Array.from({ length: 20 }, (_, index) => `after ${index}`)
  for (const value of after) await owner.commit([{ ...at, key: null, value }])
  assert.equal(await valuesOf(at), ['before', ...after])
  await failureOf(open.end('commit'))
})

test('the oldest open transaction is found with its id and age, and its records can be read', async () => {
  const at = await newTopic('upstream')
  await new Sender(cluster).send(recordsAt(at, 'plain'))
  assert.is(await oldestOpenTransaction(cluster, at), undefined)
  const before = Date.now()
  const older = await openTransaction('older', at.topic, { value: 'a1', timestamp: String(before - 86_400_000) })
  const begun = Date.now()
  const newer = await openTransaction('newer', at.topic, { value: 'b1' })
  await older.send({ value: 'a2', timestamp: String(before - 86_400_000) })
  const asked = Date.now()
  const oldest = await oldestOpenTransaction(cluster, at)
  assert.equal([oldest.transactionalId, oldest.firstOffset], ['older', 1])
  assert.ok(oldest.ageMs >= asked - begun && oldest.ageMs <= Date.now() - before)
  const held = []
  for await (const records of readOpenTransaction(cluster, oldest))
    held.push(...records.map(({ value }) => String(value)))
  assert.equal(held, ['a1', 'a2'])
  const { state, partitions } = await describeTransaction(cluster, 'older')
  assert.equal([state, partitions], ['Ongoing', [at]])
  assert.is(await describeTransaction(cluster, 'never-used'), undefined)
  assert.equal(await (await TransactionalProducer.fence(cluster, 'older')).hangingIn([at]), [])
  assert.equal(await valuesIn(cluster, at, { uncommitted: true }), ['plain', 'a1', 'b1', 'a2'])
  await newer.end('abort')
  await failureOf(older.end('commit'))
})

test("a commit tells the broker's time, whatever this host's clock says", async () => {
  const at = await newTopic('clock')
  const producer = await TransactionalProducer.fence(cluster, 'clock')
  assert.is(await producer.brokerTime(), undefined)
  const { now: trueNow } = Date
  Date.now = () => trueNow() - 86_400_000
  try {
    await producer.commit(recordsAt(at, 'tick'))
    await recordsOf(at)
    const { now, errorMs } = await producer.brokerTime()
    assert.ok(Math.abs(now - trueNow()) <= errorMs + 1000)
  } finally {
    Date.now = trueNow
  }
})

test('a batch that was damaged on disk is reported, after the sound ones before it', async () => {
  const at = await newTopic('damaged')
  for (const value of ['sound', 'count=1', 'after']) await new Sender(cluster).send(recordsAt(at, value))
  const log = join(folder, 'broker-1', 'data', 'damaged-0', `${'0'.repeat(20)}.log`)
  writeFileSync(log, readFileSync(log, 'latin1').replace('count=1', 'count=9'), { encoding: 'latin1', flag: 'r+' })
  const reader = new Reader(cluster, [{ ...at, offset: 0 }])
  assert.is(String((await reader.poll())[0].records.map(({ value }) => value)), 'sound')
  const { name, message } = await failureOf(reader.poll())
  assert.is(name, 'CorruptBatch')
  assert.match(message, 'offset 1 of damaged/0 fails its checksum')
})

test('a topic that is made anew has another id, which is the one that the broker stores', async () => {
  await newTopic('remade')
  const idOf = async () => (await admin.topicIds(cluster, ['never-made', 'remade'])).get('remade')
  const first = await idOf()
  await new Sender(cluster).send(recordsAt({ topic: 'remade', partition: 0 }, 'one'))
  assert.match(
    readFileSync(join(folder, 'broker-1', 'data', 'remade-0', 'partition.metadata'), 'utf8'),
    `topic_id: ${first}`,
  )
  await admin.deleteTopics(cluster, ['remade'])
  await eventually('it is gone', async () => (await admin.topicIds(cluster, ['remade'])).size === 0)
  await admin.ensureTopics(cluster, [{ name: 'remade', partitions: 3 }])
  assert.match(await idOf(), /^[\w-]{22}$/)
  assert.is.not(await idOf(), first)
})

test('a broker that lacks the newer requests gives no ids and no transactions, and no error', async () => {
  const at = await newTopic('older-broker')
  const { supports } = Link.prototype
  Link.prototype.supports = () => false
  try {
    assert.equal([...(await admin.topicIds(cluster, [at.topic, 'never-made']))], [[at.topic, undefined]])
    assert.is(await (await TransactionalProducer.fence(cluster, 'older-broker')).hangingIn([at]), undefined)
  } finally {
    Link.prototype.supports = supports
  }
})

test('a member that keeps joining is slowed, and warns', async () => {
  const warnings = []
  const own = new Cluster({ brokers, onWarning: (message) => warnings.push(message) }, { patienceMs: 120_000 })
  const pauses = []
  own.pause = async (ms) => pauses.push(ms)
  const member = new GroupMember(own, { groupId: 'restless', protocol: 'p', topics: [], sessionTimeoutMs: 8000 })
  for (let joins = 1; joins <= 20; joins++) await member.join(Buffer.alloc(0), () => new Map([[member.id, []]]))
  own.close()
  assert.ok(pauses.slice(-10).every((ms) => ms >= 1000 && ms <= 2000))
  assert.equal(warnings, ['the group restless has rebalanced 20 times without settling'])
})

test('an idle connection sets no timers', async () => {
  await admin.partitionCounts(cluster)
  let timers = 0
  const hook = createHook({ init: (_id, type) => (timers += Number(type === 'Timeout')) }).enable()
  await sleep(300)
  hook.disable()
  assert.ok(timers < 20, `${timers} timers`)
})

test('topics are created once, listed, described and deleted', async () => {
  const plan = [{ name: 'planned', partitions: 3, config: { 'cleanup.policy': 'compact' } }]
  await Promise.all([admin.ensureTopics(cluster, plan), admin.ensureTopics(cluster, plan)])
  assert.is((await admin.ensureTopics(cluster, [{ name: 'planned', partitions: 5 }])).get('planned'), 3)
  assert.is((await admin.configsOf(cluster, ['planned'])).get('planned').get('cleanup.policy'), 'compact')
  await admin.deleteTopics(cluster, ['planned', 'never-made'])
  await eventually('it is gone', async () => !(await admin.partitionCounts(cluster)).has('planned'))
  assert.match((await failureOf(admin.partitionsOf(cluster, 'planned'))).message, 'has no topic planned')
  assert.equal(await admin.membersOf(cluster, 'nobody'), [])
  await admin.deleteGroup(cluster, 'nobody')
})

test('TLS and SASL work together, and a wrong password or authority is named', async () => {
  const flags = { brokers: [`127.0.0.1:${securePort}`], tlsCa: authority, saslUsername: 'mill', saslPassword: 'grist' }
  const at = await newTopic('secured')
  const send = (changes) => {
    const secure = new Cluster(connectionFrom({ ...flags, ...changes }))
    return new Sender(secure).send([{ ...at, key: null, value: 'hidden' }]).finally(() => secure.close())
  }
  await send({})
  assert.match((await failureOf(send({ saslPassword: 'chaff' }))).message, /refused the login.*--sasl-password/)
  assert.match((await failureOf(send({ tlsCa: undefined, tls: true }))).message, /TLS with .* failed.*--tls-ca/)
  assert.equal(await valuesOf(at), ['hidden'])
})

test('an unreachable broker or registry is named, with the cause', async () => {
  const address = `127.0.0.1:${await reservePort()}`
  const nowhere = new Cluster({ brokers: [address] }, { patienceMs: 50 })
  assert.match((await failureOf(admin.partitionCounts(nowhere))).message, /cannot reach Kafka at 127.*was refused/)
  const failure = await failureOf(new Registry(`http://me:secret@${address}`, { patienceMs: 50 }).schemaOf(1))
  assert.is(failure.name, 'RegistryUnavailable')
  assert.not.match(failure.message, 'secret')
})

test('uploads that wait for an unreachable broker hold bounded memory', async () => {
  const uploads = new Uploads({ brokers: [`127.0.0.1:${await reservePort()}`] }, 'pings')
  const upload = { attributes: {}, body: Buffer.alloc(1 << 20) }
  const failures = await Promise.all(Array.from({ length: 100 }, () => failureOf(uploads.submit(upload))))
  const waited = failures.filter(({ message }) => message.includes('cannot reach Kafka'))
  // One under way, and 32 MiB behind it.
  assert.is(waited.length, 33)
  assert.match(failures[99].message, 'too many pings are waiting')
  await uploads.close()
})

test('a replica that was cut short while it was emptied is not taken for new, and is emptied again', async () => {
  const at = await newTopic('replicated')
  const resume = (replica, id) => replica.resume(cluster, { id, tombstoneMs: 86_400_000 }, [at])
  const place = scratch()
  const first = await Replica.open(place)
  assert.ok(first.isNew)
  await resume(first, 'old')
  await first.apply((changes) => {
    changes.put('row', Buffer.from('of the old application'))
    return {}
  })
  first.store.scanKeys = () => assert.unreachable('cut short')
  await failureOf(resume(first, 'new'))
  await first.close()

  const second = await Replica.open(place)
  assert.not.ok(second.isNew)
  await resume(second, 'old')
  assert.is(await second.store.get('row'), undefined)
  await second.close()
})

const SCHEMA = {
  type: 'record',
  name: 'Row',
  namespace: 'test',
  doc: 'No part of the fingerprint.',
  fields: [
    { name: 'text', type: ['null', 'string'], default: null },
    { name: 'at', type: { type: 'array', items: 'long' } },
  ],
}

test('an id that the registry does not know makes a bad value, not an outage', async () => {
  const client = new Registry(registry.url)
  const id = await client.register('known', SCHEMA)
  assert.is(await client.register('known', SCHEMA), id)
  const values = [id, 9999].map((id) => avroValue(SCHEMA, { text: 'x', at: [1] }, confluentHeader(id)))
  const decoder = new ValueDecoder((header) => client.schemaOf(header.readInt32BE(1)))
  await decoder.prepare(values.map((value) => ({ value })))
  assert.equal({ ...decoder.decode(values[0]) }, { text: 'x', at: [1] })
  assert.throws(() => decoder.decode(values[1]), /unknown schema/)
  assert.throws(() => decoder.decode(values[0].subarray(0, -1)), /does not follow its schema/)
})

if (otherClientsAvailable('Kafka with librdkafka and fastavro')) {
  const lines = Array.from({ length: 3000 }, (_, index) => `line ${index} ${'ab'.repeat(index % 500)}`)
  const file = join(folder, 'lines')
  writeFileSync(file, lines.join('\n'))

  for (const codec of ['gzip', 'snappy', 'lz4', 'zstd']) {
    test(`${codec} batches are read, whether librdkafka or Java compressed them`, async () => {
      const direct = await newTopic(`direct-${codec}`)
      const recompressed = await newTopic(`java-${codec}`, { 'compression.type': codec })
      await otherClient('produce', brokers, direct.topic, codec, file)
      await new Sender(cluster).send(lines.map((value) => ({ ...recompressed, key: null, value })))
      assert.equal(await valuesOf(direct), lines)
      assert.equal(await valuesOf(recompressed), lines)
    })
  }

  test('librdkafka and fastavro read our LZ4 transactions, in either framing', async () => {
    const producer = await TransactionalProducer.fence(cluster, 'framing', { compresses: () => true })
    const id = await new Registry(registry.url).register('framed', SCHEMA)
    const rows = { small: { text: null, at: [2 ** 40] }, large: { text: 'é'.repeat(300_000), at: [] } }
    for (const [name, header, source] of [
      ['framed', confluentHeader(id), registry.url],
      ['single-object', undefined, JSON.stringify(SCHEMA)],
    ]) {
      const at = await newTopic(name)
      await producer.commit(
        Object.entries(rows).map(([key, row]) => ({ ...at, key, value: avroValue(SCHEMA, row, header) })),
      )
      await recordsOf(at)
      assert.equal(await otherClient('read_table', brokers, name, source), rows)
    }
  })
}

test.run()
