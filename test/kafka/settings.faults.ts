import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NEVER_REOPENED } from '../../src/engine/reopening.js'
import { partitionCounts } from '../../src/kafka-client/admin.js'
import { Sender } from '../../src/kafka-client/producer.js'
import { topologiesOf } from '../../src/runtime/kafka/application.js'
import { deltaBlockCodec } from '../../src/runtime/kafka/blocks.js'
import { ControlTopic } from '../../src/runtime/kafka/control-topic.js'
import { readProgress } from '../../src/runtime/kafka/lag.js'
import { NO_MARK } from '../../src/runtime/kafka/progress.js'
import { planDrop } from '../../src/runtime/kafka/tools/drop.js'
import { pingmill } from '../support/cli.js'
import { countingTopology } from '../support/counting-topology.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'

if (!kafkaAvailable('changes of settings on Kafka')) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const newApp = () =>
  App.create(brokers, { flags: ['--no-train', '--retention', 'unlimited', '--grace', 0, '--idle-after', 1] })
const pingsOf = (day, count) => Array.from({ length: count }, (_, at) => mainPing(day, { client: `client-${at}` }))
const withSeen = (edit = {}) => ({ flags: ['--topology', countingTopology(edit)] })
const seenIn = async (app) => (await app.rows('seen')).map(({ day, label, pings }) => `${day} ${label} ${pings}`).sort()
const problemsOf = (instance, pattern) =>
  instance.statusWhen(
    `its problems are ${pattern}`,
    ({ ready, problems }) => ready && pattern.test(problems.join('\n')),
  )
const hasRead = (instance, count) => instance.statusWhen(`${count} are read`, ({ read }) => read === count)

test('a rolling deploy is a problem while it lasts, and a new topology is fed by all tasks from one point', async () => {
  const app = await newApp()
  const old = app.start()
  await old.ready()
  const next = app.startAnother(withSeen())
  await problemsOf(old, /topology seen is absent on .*, and version \w+ on/)
  await problemsOf(next, /gets no tasks/)
  await app.send(pingsOf('2017-01-10', 20))
  await hasRead(old, 20)
  assert.equal(next.tasks, [])

  await old.stop()
  await problemsOf(next, /^$/)
  await app.send(pingsOf('2017-01-11', 20))
  await next.until('the table has them', async () => String(await seenIn(app)) === '20170111 old 20')
  const { since } = (await topologiesOf(app.cluster, app.names)).topologies.at(-1)
  assert.match(new Date(since / 1000).toISOString(), '2017-01-10')
  for (const { added } of (await readProgress(app.cluster, app.names)).ofStage('fold')) assert.is(added.seen, since)
})

test('an edit reaches the topics and the files whole, and an instance with another --out writes none', async () => {
  const app = await newApp()
  await app.send([...pingsOf('2017-01-10', 20), ...pingsOf('2017-01-20', 20)])
  await app.catchUp(withSeen())
  const edited = withSeen({ label: 'new' })
  const first = app.start(edited)
  const file = () => readFileSync(join(app.out, 'seen/20170110.csv'), 'utf8')
  await first.until('the file is written again', () => app.files('seen/20170110')[0].revision > 1)
  assert.equal(file().trim().split(/\s+/), ['label,pings', 'new,20'])
  assert.is(app.files('seen/20170110')[0].revision, 2)

  const second = app.startAnother({ flags: [...edited.flags, '--out', join(scratch(), 'elsewhere')] })
  await problemsOf(second, /--out is .*elsewhere.* writes no files/)
  assert.ok(second.tasks.length > 0 && !second.tasks.includes('sink-0'))
  await Promise.all([second.stop(), first.stop()])

  await app.catchUp(withSeen({ label: 'new', factor: 2 }))
  assert.equal(await seenIn(app), ['20170110 new 40', '20170120 new 40'])
})

test('an instance that was given another topic gets no task, and is refused when the others leave', async () => {
  const app = await newApp()
  const stray = { flags: ['--topic', `${app.topic}-typo`] }
  const first = app.start()
  await first.ready()
  const second = app.startAnother(stray)
  await problemsOf(second, /--topic is .*-typo on .* gets no tasks/)
  await app.send(pingsOf('2017-01-10', 20))
  await hasRead(first, 20)
  await first.stop()
  assert.match((await second.finished(1)).printed.stderr, `reads the topic ${app.topic}, not`)
  await app.send(pingsOf('2017-01-11', 1))
  await app.catchUp()
  assert.is((await app.counts()).accepted, 21)
})

test('retention stays what it was, and a shorter one is a problem until a start cancels it', async () => {
  const app = await App.create(brokers, { flags: ['--no-train'] })
  const retention = async () => (await ControlTopic.open(app.cluster, app.names)).all('settings').get('retention')
  await app.catchUp({ flags: ['--retention', 90, '--min-installs', 7] })
  const typo = app.start({ flags: ['--retention', 9] })
  await problemsOf(typo, /--retention 9 days is shorter than the state's, which is 90 days/)
  assert.match(typo.printed.stderr, '--min-installs was 7 at the last start, and is now 2000')
  await typo.stop()
  assert.match((await app.catchUp()).printed.stderr, 'is cancelled')
  assert.equal(await retention(), { days: 90 })
})

test('a topology is left out freely until it holds state; a drop survives a kill, and leaves nothing to its namesake', async () => {
  const app = await newApp()
  const drop = (...args) => pingmill(['drop', 'seen', '--brokers', brokers, '--app-id', app.id, ...args])
  const refusal = async () => (await app.startJob().finished(1)).printed.stderr
  await app.send(pingsOf('2017-01-09', 5))
  await app.catchUp()
  await app.catchUp(withSeen())
  assert.match((await app.catchUp()).printed.stderr, 'seen was left out and holds no state')
  await app.send(pingsOf('2017-01-10', 20))
  await app.catchUp(withSeen())
  assert.match(await refusal(), '"pingmill drop seen"')
  assert.match((await drop()).stdout, new RegExp(`would remove.*the topic ${app.id}.seen-clients`, 's'))

  // Deltas that no roll-up had read when the instances stopped.
  const deltas = [{ group: 'seen\u00005017177\u0000old', sums: [1000] }]
  const value = deltaBlockCodec.encode({
    source: 0,
    mark: null,
    sealedThrough: NO_MARK.watermark,
    reopening: NEVER_REOPENED,
    frontiers: [],
    deltas,
  })
  await app.sender.send([{ topic: app.names.deltas, partition: 0, key: null, value }])

  const { send } = Sender.prototype
  let left = 3
  Sender.prototype.send = function (...args) {
    return left-- > 0 ? send.apply(this, args) : Promise.reject(new Error('killed'))
  }
  const cutShort = await (await planDrop(app.cluster, app.id, 'seen')).carryOut().catch(({ message }) => message)
  Sender.prototype.send = send
  assert.is(cutShort, 'killed')
  assert.match(await refusal(), 'a drop was cut short')
  const dropped = await drop('--yes')
  assert.is(dropped.status, 0, dropped.stderr)
  assert.not.ok((await partitionCounts(app.cluster)).has(app.names.table('seen')))

  await app.send(pingsOf('2017-01-11', 3))
  const again = app.start(withSeen())
  await again.until('it has the new pings', async () => (await again.get('/api/tables/seen')).rows?.length > 0)
  await hasRead(again, 28)
  await again.until('only they count', async () => String(await seenIn(app)) === '20170111 old 3')
  await again.until('only they have rows', async () => (await again.get('/api/tables/seen-clients')).rows.length === 3)
  assert.equal(
    Object.keys((await again.get('/api/clients/client-19')).tables).filter((name) => name.startsWith('seen')),
    [],
  )
  assert.match((await drop('--yes')).stderr, 'stop every instance first')
})

test.run()
