// A broker as hosts run them: access rules, OAuth, client certificates and quotas.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import kafkajs from 'kafkajs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { run } from '../../scripts/servers/java.js'
import { connectionFrom } from '../../src/cli/kafka-connection.js'
import { subscribe } from '../../src/index.js'
import * as admin from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { GroupMember } from '../../src/kafka-client/group.js'
import { deleteBefore } from '../../src/kafka-client/offsets.js'
import { describeTransaction } from '../../src/kafka-client/open-transactions.js'
import { Sender } from '../../src/kafka-client/producer.js'
import { TransactionalProducer } from '../../src/kafka-client/transactions.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, reservePort, startBrokers } from '../support/kafka.js'
import { scratch } from '../support/scratch.js'
import { failureOf, recordsAt, valuesIn } from './support/client.js'
import { setProduceQuota } from './support/quota.js'
import { withStockAdmin } from './support/stock-client.js'

if (!kafkaAvailable('a hosted cluster')) process.exit()

// One certificate serves the broker, the client, and as the authority of both.
const folder = scratch()
const [cert, key, keystore] = ['cert.pem', 'key.pem', 'broker.p12'].map((name) => join(folder, name))
const openssl = (line) => run('openssl', line.split(' '))
await openssl(
  `req -x509 -newkey rsa:2048 -subj /CN=mill -addext subjectAltName=IP:127.0.0.1 -passout pass:sesame -keyout ${key} -out ${cert}`,
)
await openssl(`pkcs12 -export -in ${cert} -inkey ${key} -passin pass:sesame -passout pass:sesame -out ${keystore}`)

const [oauthPort, tlsPort] = [await reservePort(), await reservePort()]
const properties = ({ port, controllerPort }) => ({
  listeners: Object.entries({ PLAINTEXT: port, CONTROLLER: controllerPort, OAUTH: oauthPort, SSL: tlsPort })
    .map(([name, at]) => `${name}://127.0.0.1:${at}`)
    .join(),
  'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,OAUTH:SASL_PLAINTEXT,SSL:SSL',
  'ssl.keystore.location': keystore,
  'ssl.keystore.password': 'sesame',
  'ssl.truststore.type': 'PEM',
  'ssl.truststore.location': cert,
  'ssl.client.auth': 'required',
  'sasl.enabled.mechanisms': 'OAUTHBEARER',
  'listener.name.oauth.oauthbearer.sasl.jaas.config':
    'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
  'listener.name.oauth.oauthbearer.connections.max.reauth.ms': 3_600_000,
  'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
  'super.users': 'User:ANONYMOUS;User:mill;User:CN=mill',
  'quota.window.num': 2,
})
const kafka = await startBrokers({ properties })
const { brokers } = kafka
const oauthBrokers = [`127.0.0.1:${oauthPort}`]

/** Unsigned, which Kafka's default validator accepts. */
function tokenFor(sub, seconds = 3600) {
  const parts = [{ alg: 'none' }, { sub, exp: Date.now() / 1000 + seconds }]
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`
}

const issuer = { asked: [], seconds: 3600, isDown: false }
const endpoint = createServer(async (request, response) => {
  issuer.asked.push(await text(request))
  const isKnown = request.headers.authorization === `Basic ${btoa('mill:hush%26hush')}`
  const answer = isKnown
    ? { access_token: tokenFor('mill', issuer.seconds), expires_in: issuer.seconds }
    : { error: 'invalid_client', error_description: request.headers.authorization }
  response.writeHead(issuer.isDown ? 503 : isKnown ? 200 : 401).end(JSON.stringify(answer))
})
await once(endpoint.listen(0, '127.0.0.1'), 'listening')
const oauthTokenUrl = `http://127.0.0.1:${endpoint.address().port}/token`
const credentials = { brokers: oauthBrokers, oauthTokenUrl, oauthClientId: 'mill', oauthClientSecret: 'hush&hush' }

const clusters = []
function connect(flags, more = {}) {
  clusters.push(new Cluster({ ...connectionFrom({ brokers, ...flags }), ...more }, { patienceMs: 60_000 }))
  return clusters.at(-1)
}
const withCommand = (oauthTokenCommand) => connect({ brokers: oauthBrokers, oauthTokenCommand })
const root = connect({})
test.before.each(() => Object.assign(issuer, { asked: [], seconds: 3600, isDown: false }))
test.after(async () => {
  for (const cluster of clusters) cluster.close()
  endpoint.close()
  await kafka.stop()
})

async function newTopic(name) {
  await admin.ensureTopics(root, [{ name, partitions: 1 }])
  return { topic: name, partition: 0 }
}

test('a connection outlives its token, by logging in again with a new one', async () => {
  issuer.seconds = 6
  await connect({ ...credentials, oauthScope: 'kafka' }).atAny(async (link) => {
    for (const until = Date.now() + 7000; Date.now() < until; await sleep(200))
      await link.call('Metadata', { topics: [] })
  })
  assert.ok(issuer.asked.length >= 2)
  assert.is(issuer.asked[0], 'grant_type=client_credentials&scope=kafka')
})

test('connections share a token, which also bridges an outage of its issuer', async () => {
  const { connection } = connect(credentials)
  const logIn = () => admin.partitionCounts(connect({}, connection))
  await Promise.all([logIn(), logIn(), logIn()])
  assert.is(issuer.asked.length, 1)
  issuer.isDown = true
  const { now } = Date
  Date.now = () => now() + 2_000_000
  await logIn().finally(() => (Date.now = now))
  assert.is(issuer.asked.length, 2)
  assert.is((await failureOf(admin.partitionCounts(connect(credentials)))).name, 'KafkaUnavailable')
})

test('a failed login says why, and quotes no secret', async () => {
  const expired = tokenFor('mill', -60)
  for (const [cluster, expected, name] of [
    [connect({ ...credentials, oauthClientSecret: 'hushed' }), /refused with 401 \(invalid_client\)/, 'PingmillError'],
    [withCommand(`echo ${expired}`), /refused the login.*invalid_token.*--oauth/, 'PingmillError'],
    [withCommand('echo hush hush'), /gave neither a token/, 'PingmillError'],
    [withCommand('no-such-hush'), /exited with 127/, 'PingmillError'],
    [withCommand('echo hush >&2; exit 3'), /exited with 3/, 'KafkaUnavailable'],
  ]) {
    const failure = await failureOf(admin.partitionCounts(cluster))
    assert.match(failure.message, expected)
    assert.is(failure.name, name)
    for (const secret of ['hush', expired, 'Basic']) assert.not.match(failure.stack, secret)
  }
})

test('an encrypted client key is opened with its passphrase', async () => {
  const flags = { brokers: [`127.0.0.1:${tlsPort}`], tlsCa: cert, tlsCert: cert, tlsKey: key }
  const { topic } = await newTopic('certified')
  const cluster = connect({ ...flags, tlsKeyPassphrase: 'sesame' })
  assert.ok(await admin.hasTopic(cluster, topic))
  assert.throws(() => connectionFrom(flags), /is encrypted; give --tls-key-passphrase/)
  assert.throws(() => connectionFrom({ ...flags, tlsKeyPassphrase: 'barley' }), /does not open/)
  const tls = { ...cluster.connection.tls, passphrase: 'barley' }
  assert.match(
    (await failureOf(subscribe('churn', { brokers: flags.brokers, tls }).next())).message,
    /TLS with .* failed/,
  )
})

test('a refusal names the resource and the right that is missing, and is fatal', async () => {
  const [seen, hidden] = [await newTopic('seen'), await newTopic('hidden')]
  const { AclResourceTypes: types, AclOperationTypes: rights } = kafkajs
  const acl = [
    [types.TOPIC, 'seen', rights.DESCRIBE],
    [types.TOPIC, 'unmade', rights.DESCRIBE],
    [types.GROUP, 'seen', rights.DESCRIBE],
    [types.TRANSACTIONAL_ID, 'seen', rights.DESCRIBE],
    [types.TRANSACTIONAL_ID, 'own', rights.WRITE],
  ].map(([resourceType, resourceName, operation]) => ({
    resourceType,
    resourceName,
    operation,
    resourcePatternType: kafkajs.ResourcePatternTypes.LITERAL,
    permissionType: kafkajs.AclPermissionTypes.ALLOW,
    principal: 'User:guest',
    host: '*',
  }))
  await withStockAdmin(brokers, (stock) => stock.createAcls({ acl }))
  await new Sender(root).send(recordsAt(seen, 'one'))
  const guest = withCommand(`echo ${tokenFor('guest')}`)
  const own = await eventually('the rules apply', () => TransactionalProducer.fence(guest, 'own').catch(() => false))
  const join = (groupId) =>
    new GroupMember(guest, { groupId, protocol: 'p', topics: [], sessionTimeoutMs: 6000 }).join(
      Buffer.alloc(0),
      () => new Map(),
    )
  for (const [attempt, lacked] of [
    [() => valuesIn(guest, hidden), 'Describe on the topic hidden'],
    [() => valuesIn(guest, seen), 'Read on the topic seen'],
    [() => own.commit(recordsAt(seen, 'two')), 'Write on the topic seen'],
    [() => new Sender(guest).send(recordsAt(seen, 'two')), 'IdempotentWrite on the cluster'],
    [() => admin.configsOf(guest, ['seen']), 'DescribeConfigs on the topic seen'],
    [() => deleteBefore(guest, [{ ...seen, offset: 1 }]), 'Delete on the topic seen'],
    [() => admin.deleteTopics(guest, ['seen']), 'Delete on the topic seen'],
    [() => TransactionalProducer.fence(guest, 'seen'), 'Write on the transactional id seen'],
    [() => TransactionalProducer.fence(guest, 'hidden'), 'Describe on the transactional id hidden'],
    [() => join('seen'), 'Read on the group seen'],
    [() => admin.deleteGroup(guest, 'seen'), 'Delete on the group seen'],
  ]) {
    const { name, message } = await failureOf(attempt())
    assert.equal([name, message.split('; ')[0]], ['KafkaRefusal', `Kafka refused a request: this user lacks ${lacked}`])
  }
  const unmade = await failureOf(admin.ensureTopics(guest, [{ name: 'unmade', partitions: 1 }]))
  assert.match(unmade.message, 'lacks Create on the topic unmade')
})

test('an advised setting that the broker refuses is dropped with a warning, and one that was asked for is not', async () => {
  const warnings = []
  const onWarning = (message) => warnings.push(message)
  const advised = { 'segment.bytes': 1, 'segment.ms': 5000, 'flush.ms': 7, 'retention.ms': 8000 }
  const plan = { name: 'advised', partitions: 1, config: { 'cleanup.policy': 'compact' }, advised }
  const topicConfig = { 'retention.ms': '9000', 'flush.ms': '', 'cleanup.policy': 'delete' }
  await admin.ensureTopics(connect({ topicConfig }, { onWarning }), [plan])
  const config = (await admin.configsOf(root, ['advised'])).get('advised')
  assert.equal(
    ['cleanup.policy', 'segment.ms', 'retention.ms'].map((name) => config.get(name)),
    ['compact', '5000', '9000'],
  )
  assert.is.not(config.get('flush.ms'), '7')
  assert.is(warnings.length, 2)
  assert.match(warnings[0], 'needs cleanup.policy=compact')
  assert.match(warnings[1], 'advised was made without segment.bytes=1')

  const mistyped = connect({ topicConfig: { 'retention.sm': '1' } })
  const failure = await failureOf(admin.ensureTopics(mistyped, [{ ...plan, name: 'mistyped' }]))
  assert.match(failure.message, /cannot create the topic mistyped.*retention\.sm/)
  assert.not.ok(await admin.hasTopic(root, 'mistyped'))
})

/** A cluster whose client id may write 100 KB a second, once the quota is in force. */
async function underQuota(clientId, flags = {}) {
  const at = await newTopic(clientId)
  await setProduceQuota(root, 100_000, clientId)
  const probe = connect({ clientId })
  await eventually('the quota applies', async () => {
    await new Sender(probe).send(recordsAt(at, randomBytes(50_000)))
    return probe.throttledMs > 0
  })
  const throttles = []
  return { throttles, cluster: connect({ clientId, ...flags }, { onThrottle: (throttle) => throttles.push(throttle) }) }
}

test('a throttle is waited out between commits, where it cannot time one out', async () => {
  const { cluster, throttles } = await underQuota('patient', { transactionTimeout: 3 })
  const at = await newTopic('patient-commits')
  const producer = await TransactionalProducer.fence(cluster, 'patient')
  await producer.commit(recordsAt(at, randomBytes(700_000)))
  const [{ api, ms }] = throttles
  assert.equal([api, producer.throttledMs, cluster.throttledMs], ['Produce', ms, ms])
  assert.ok(ms > 3000)
  const freeAt = Date.now() + cluster.throttleLeftMs('Produce')
  assert.ok(freeAt > Date.now(), 'the end of the transaction waited for the produce quota')
  await producer.commit(recordsAt(at, 'next'))
  assert.ok((await describeTransaction(root, 'patient')).startedAt >= freeAt - 50)
  assert.is((await valuesIn(root, at)).length, 2)
})

test('a commit that a quota would keep open past its timeout fails as too large', async () => {
  const { cluster } = await underQuota('greedy', { transactionTimeout: 3 })
  const at = await newTopic('greedy-commits')
  const producer = await TransactionalProducer.fence(cluster, 'greedy')
  const { name, bytes, sentBytes } = await failureOf(
    producer.commit(recordsAt(at, randomBytes(800_000), randomBytes(800_000))),
  )
  assert.equal([name, bytes], ['CommitTooLarge', 2 * sentBytes])
  await TransactionalProducer.fence(root, 'greedy')
  assert.equal(await valuesIn(root, at), [])
})

test('send, serve and subscribe work through OAuth, with their settings, and log no secret', async () => {
  const cwd = scratch()
  const env = {
    PINGMILL_BROKERS: String(oauthBrokers),
    PINGMILL_OAUTH_TOKEN_URL: oauthTokenUrl,
    PINGMILL_OAUTH_CLIENT_ID: 'mill',
    PINGMILL_OAUTH_CLIENT_SECRET: 'hush&hush',
    PINGMILL_OAUTH_EXTENSION: 'logicalCluster=lkc-1',
    PINGMILL_TOPIC_CONFIG: 'segment.ms=7200000, max.message.bytes=2000000',
  }
  const command = async (line, expected = 0) => {
    const { status, stdout, stderr } = await pingmill(line.split(' '), { cwd, env })
    assert.is(status, expected, stderr)
    assert.not.match(stdout + stderr, /hush|eyJ/)
    return stderr
  }
  const serve = 'serve --state state --out out --port 0 --partitions 1 --until-caught-up --transaction-timeout'
  await command('generate . --clients 20')
  await command('send pings --partitions 1')
  assert.match(await command(`${serve} 1h`, 1), /transaction.max.timeout.ms; lower --transaction-timeout/)
  await command(`${serve} 90s`)
  for (const [, config] of await admin.configsOf(root, ['pings', 'pingmill.deltas'])) {
    assert.equal([config.get('segment.ms'), config.get('max.message.bytes')], ['7200000', '2000000'])
  }

  const file = join(cwd, 'token.json')
  writeFileSync(file, JSON.stringify({ access_token: tokenFor('mill') }))
  const sasl = { mechanism: 'oauthbearer', command: `cat ${file}` }
  const rows = subscribe('churn', { brokers: oauthBrokers, sasl, clientId: 'reader', untilCaughtUp: true })
  assert.ok((await rows.next()).value.key)
  await rows.return()
})

test.run()
