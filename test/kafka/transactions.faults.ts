import { statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { ensureTopics } from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { deleteBefore } from '../../src/kafka-client/offsets.js'
import { describeTransaction } from '../../src/kafka-client/open-transactions.js'
import { Sender } from '../../src/kafka-client/producer.js'
import { TransactionalProducer } from '../../src/kafka-client/transactions.js'
import { deltaBlockCodec } from '../../src/runtime/kafka/blocks.js'
import { readProgress, totalsOf } from '../../src/runtime/kafka/lag.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable } from '../support/kafka.js'
import { dayOf, mainPing } from '../support/main-pings.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { failureOf, leaveOpen, recordsAt, valuesIn } from './support/client.js'
import { startMarkerDroppingKafka } from './support/dropped-marker.js'
import { setProduceQuota } from './support/quota.js'

if (!kafkaAvailable('transactions, losses and stalls')) process.exit()

const kafka = await startMarkerDroppingKafka()
const { brokers } = kafka
const cluster = new Cluster({ brokers, transactionTimeoutMs: 600_000 }, { patienceMs: 120_000 })
test.after(() => closeApps().finally(() => Promise.all([cluster.close(), kafka.stop()])))

const DYING = { NODE_OPTIONS: `--require ${new URL('support/die-before-commit.cjs', import.meta.url).pathname}` }
const FLAGS = ['--retention', 'unlimited', '--no-train']
const newApp = (...flags) => App.create(brokers, { inputs: 1, flags: [...FLAGS, ...flags] })
const pingsOf = (count, from = 0, day = '2017-01-02') =>
  Array.from({ length: count }, (_, index) => mainPing(day, { client: `client-${from + index}` }))
const lossesOf = async (app) => totalsOf(await readProgress(cluster, app.names), 1).losses
const problemOf = async (instance, pattern) => {
  const isMeant = (message) => pattern.test(message)
  const status = await instance.statusWhen(`a problem is ${pattern}`, ({ problems }) => problems.some(isMeant))
  return { ...status, message: status.problems.find(isMeant) }
}

/** Every ping is of another client, so each counts once in the tally, in a client table and in a sum. */
async function assertCounted(app, count) {
  const { accepted, duplicates } = await app.counts()
  const summed = (await app.rows('reporting-clients')).reduce((sum, { n_clients }) => sum + n_clients, 0)
  const rows = (await app.rows('client-profiles')).length
  assert.equal([accepted, duplicates, rows, summed], [count, 0, count, count])
}

/** Has an EndTxn on a cluster's connections, the next but `skipped`, wait for `work` and fail if that does. */
function beforeEndTxn(own, work, skipped = 0) {
  let ends = 0
  const through = (link) => ({
    async call(api, ...rest) {
      if (api === 'EndTxn' && ends++ === skipped) await work()
      return link.call(api, ...rest)
    },
  })
  own.atCoordinator = (kind, id, use) =>
    Cluster.prototype.atCoordinator.call(own, kind, id, (link) => use(through(link)))
}

// One spell without leaders, and so one restart of the broker, serves every test that needs one.
const DROPS = [
  { topic: 'deltas', outcome: 'aborted' },
  { topic: 'progress', outcome: 'aborted' },
  { topic: 'progress', outcome: 'committed' },
  { topic: 'foldChangelog', outcome: 'aborted' },
  { topic: 'foldChangelog', outcome: 'committed' },
]
const carried = { topic: 'carried-on', partition: 0 }
const shortened = {}
let carrier = {}

async function endFromOutside({ app, outcome }) {
  const transactionalId = `${app.id}.fold-0`
  if (outcome === 'aborted') return TransactionalProducer.fence(cluster, transactionalId)
  const { producerId, producerEpoch } = await describeTransaction(cluster, transactionalId)
  const asked = { transactionalId, producerId: String(producerId), producerEpoch, transactionResult: true }
  await cluster.atCoordinator('transaction', transactionalId, (link) => link.call('EndTxn', asked))
  await untilCommitted(transactionalId)
}

const untilCommitted = (id) =>
  eventually('it is complete', async () => (await describeTransaction(cluster, id)).state === 'CompleteCommit')

test.before(async () => {
  const dying = async (drop) => {
    drop.app = await newApp('--transaction-timeout', '10m')
    await drop.app.send(pingsOf(100))
    const { signal, stderr } = await drop.app.startJob({ env: { ...DYING, DIE_BEFORE_COMMIT: '.fold-0' } }).ended
    assert.is(signal, 'SIGKILL', stderr)
  }
  const finishing = async (name) => {
    const app = await newApp()
    for (let from = 0; from < 40; from += 10) await app.send(pingsOf(10, from))
    await app.catchUp()
    shortened[name] = { app, topic: name === 'pings' ? app.topic : app.names.rollUpChangelog }
  }
  await Promise.all([...DROPS.map(dying), ...['pings', 'changelog'].map(finishing)])

  await ensureTopics(cluster, [{ name: carried.topic, partitions: 1 }])
  const own = new Cluster(cluster.connection, { patienceMs: 120_000 })
  carrier = { own, producer: await TransactionalProducer.fence(own, 'carrier') }
  let committing = Promise.resolve()
  const goOn = await new Promise((reached) => {
    beforeEndTxn(own, () => new Promise(reached))
    committing = carrier.producer.commit(recordsAt(carried, 'first'))
  })

  const cut = Object.values(shortened).flatMap(({ app, topic }) =>
    (topic === app.topic ? [0] : [0, 1]).map((partition) => ({ topic, partition })),
  )
  const missed = DROPS.map(({ app, topic }) => ({ topic: app.names[topic], partition: 0 }))
  await kafka.withoutLeader([...missed, ...cut, carried], async (folder) => {
    goOn()
    await committing
    await untilCommitted('carrier')
    await Promise.all(DROPS.map(endFromOutside))
    for (const { topic, partition } of cut) {
      const log = join(folder, `${topic}-${partition}`, `${'0'.repeat(20)}.log`)
      truncateSync(log, Math.floor(0.6 * statSync(log).size))
    }
  })
})

for (const drop of DROPS) {
  test(`a fold's transaction that was ${drop.outcome} and hangs in ${drop.topic} is ended so, and counts once`, async () => {
    const { app, topic, outcome } = drop
    const { stderr } = (await app.catchUp()).printed
    assert.match(stderr, new RegExp(`fold-0 open at offset \\d+ of ${app.names[topic]}/0; it is now ${outcome}`))
    await assertCounted(app, 100)
    if (topic !== 'foldChangelog') return
    // A store that is rebuilt from that changelog knows these pings, and goes with the progress.
    await app.send(pingsOf(10, 100))
    await app.catchUp({ state: scratch() })
    await assertCounted(app, 110)
  })
}

test('a commit whose marker was dropped is not undone when its producer carries on and is aborted', async () => {
  const { own, producer } = carrier
  // The first EndTxn is the one that mends.
  beforeEndTxn(own, () => Promise.reject(new Error('killed')), 1)
  assert.is(
    (await failureOf(producer.commit(recordsAt(carried, 'second'))).finally(() => own.close())).message,
    'killed',
  )
  await TransactionalProducer.fence(cluster, 'carrier')
  assert.equal(await valuesIn(cluster, carried), ['first'])
})

test('after the ping topic has lost its tail, every new ping is read and the loss is named', async () => {
  const { app } = shortened.pings
  // The broker may refuse the earlier sender, whose last sequence numbers it has lost.
  app.sender = new Sender(app.cluster)
  await app.send(pingsOf(30, 40, '2017-01-04'))
  const { stderr } = (await app.startJob().finished(1)).printed
  assert.match(stderr, 'was read up to offset 40, but has since lost its records from offset 20 on')
  await assertCounted(app, 70)
  const [{ kind, count, days }] = await lossesOf(app)
  assert.equal([kind, count, days], ['input-truncated', 20, ['02', '03', '04'].map((day) => dayOf(`2017-01-${day}`))])
})

test('a changelog that has lost its tail stops its task', async () => {
  const { app } = shortened.changelog
  assert.match(
    (await app.startJob({ state: scratch() }).finished(1)).printed.stderr,
    /roll-up-changelog.* lost records/,
  )
})

test('a commit that comes twice or after a gap stops the task, which goes on without it once that is acknowledged', async () => {
  const app = await newApp('--transaction-timeout', '10s')
  await app.send(pingsOf(20))
  await app.catchUp()
  const blocks = (await app.records(app.names.deltas)).map(({ value }) => deltaBlockCodec.decode(value))
  const block = blocks.find(({ deltas }) => deltas.some(({ group }) => group.startsWith('reporting-clients')))
  const forge = async (ahead) => {
    const { mark } = (await readProgress(cluster, app.names)).of({ stage: 'fold', partition: 0 })
    const value = deltaBlockCodec.encode({ ...block, source: 0, mark: { ...mark, commits: mark.commits + ahead } })
    await app.sender.send(recordsAt({ topic: app.names.deltas, partition: 0 }, value))
  }

  await forge(0)
  assert.match((await app.startJob().finished(1)).printed.stderr, /holds commit \d+ of fold-0 twice, and the first/)
  const stopped = app.start()
  assert.match((await problemOf(stopped, /holds commit/)).message, 'pingmill acknowledge topic-damaged')
  await problemOf(stopped, /roll-up-0 has work waiting, and has made no progress/)
  await pingmill(['acknowledge', 'topic-damaged', '--brokers', brokers, '--app-id', app.id])
  await stopped.statusWhen(
    'it goes on',
    ({ lostBy, problems }) => lostBy['topic-damaged'] === 1 && problems.length === 0,
  )
  await stopped.stop()
  await assertCounted(app, 20)

  await forge(5)
  assert.match((await app.startJob().finished(1)).printed.stderr, 'lacks the commits of fold-0')
})

test('under a produce quota commits shrink, everything is counted, and the throttling is a problem', async () => {
  const app = await newApp('--client-id', 'throttled', '--transaction-timeout', '5s')
  // A broker throttles only after it has taken a request, so a commit must be large enough to need two.
  const addons = Array.from({ length: 20 }, (_, index) => `add-on-number-${index}@example.org`)
  await app.send(Array.from({ length: 1000 }, (_, index) => mainPing('2017-01-02', { client: `${index}`, addons })))
  await setProduceQuota(cluster, 30_000, 'throttled')
  const instance = app.start()
  await problemOf(instance, /a quota at .* holds back Produce requests/)
  await instance.statusWhen('all is folded', ({ accepted }) => accepted === 1000)
  assert.match(instance.printed.stderr, 'a produce quota keeps a commit')
  await setProduceQuota(cluster, undefined, 'throttled')
  await instance.kill()
  await app.catchUp()
  await assertCounted(app, 1000)
})

test('offsets that retention takes from a running instance are a loss of their days, even the first of a topic', async () => {
  const app = await newApp()
  const instance = app.start()
  const decode = async () => (await readProgress(cluster, app.names)).of({ stage: 'decode', partition: 0 })
  await instance.until('it reads', async () => (await decode()).input)
  instance.child.kill('SIGSTOP')
  // The broker must have answered the fetch that was under way.
  await sleep(1500)
  await app.send([...pingsOf(5), ...pingsOf(3, 5, '2017-01-05')])
  await deleteBefore(cluster, [{ topic: app.topic, partition: 0, offset: 5 }])
  instance.child.kill('SIGCONT')
  await problemOf(instance, /offsets 0 to 4 of .* were deleted before they were read/)
  await instance.statusWhen('the rest count', ({ accepted }) => accepted === 3)
  const [{ kind, count, days }] = await lossesOf(app)
  assert.equal(
    [kind, count, days.includes(dayOf('2017-01-02')), days.at(-1)],
    ['input-expired', 5, true, dayOf('2017-01-05')],
  )
  await instance.kill()
})

test('an open upstream transaction is a problem and lag until it ends, and a job that is interrupted fails', async () => {
  const app = await newApp('--transaction-timeout', '5s')
  const open = await leaveOpen(brokers, 'upstream', [app.topic], { value: '{}' })
  await app.send(pingsOf(3))
  const job = app.startJob()
  const { message, lagSeconds } = await problemOf(job, /has had a transaction open/)
  assert.match(
    message,
    new RegExp(`producer \\d+ \\(transactional id "upstream"\\) .* offset 0 of ${app.topic}/0 for \\d+ s`),
  )
  assert.ok(lagSeconds >= 5, `lag of ${lagSeconds} s`)
  job.child.kill('SIGTERM')
  await job.finished(143)

  const instance = app.start()
  await problemOf(instance, /has had a transaction open/)
  await open.end('abort')
  await instance.statusWhen('all is well', ({ accepted, problems }) => accepted === 3 && problems.length === 0)
})

test.run()
