import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { tableDigests } from '../support/outputs.js'
import { App, closeApps } from './support/app.js'
import { hasReadAll } from './support/faults.js'
import { stockProducer } from './support/stock-client.js'

if (!kafkaAvailable('windows on Kafka')) process.exit()

const kafka = await startBrokers()
const newApp = (...flags) => App.create(kafka.brokers, { flags: ['--idle-after', 1, '--min-installs', 1, ...flags] })
test.after.each(closeApps)
test.after(() => kafka.stop())

/** Enough to set a partition's watermark. */
const crowdAt = (time, name = 'client') =>
  Array.from({ length: 15 }, (_, index) => mainPing(time, { client: `${name}-${index}`, addons: ['one@addon'] }))

const watermarkFrom = (instance, time) =>
  instance.statusWhen(`the watermark reaches ${time}`, ({ watermark }) => Date.parse(watermark) >= Date.parse(time))

const written = (app, instance, part) => instance.until(`${part} is written`, () => app.files(part)[0])

test('a quiet topic closes its day, and a correction makes a new revision', async () => {
  const app = await newApp('--grace', 1)
  await app.send(crowdAt('2017-01-10T23:59:58Z'), 0)
  const instance = app.start()
  const first = await written(app, instance, '=20170110')
  assert.equal([first.rows, first.final, first.revision], [15, true, 1])
  assert.equal(app.files('churn'), [])
  assert.match((await instance.get('/api/status')).watermark, '2017-01-11T00:0')

  await app.send([mainPing('2017-01-10T12:00Z', { client: 'straggler', addons: ['one@addon'] })], 1)
  await instance.until('it is corrected', () => app.files('=20170110')[0].rows === 16)
  assert.ok(app.files('=20170110')[0].revision > 1)
})

test('windows that closed while it was down are written, and a lost file is written again', async () => {
  const app = await newApp()
  await app.send(crowdAt('2017-01-02T12:00Z'), 0)
  await app.catchUp()
  assert.equal(
    app.files('churn').map(({ final }) => final),
    [false],
  )
  rmSync(join(app.out, app.files('=20170102')[0].path))
  await app.send([...crowdAt('2017-01-09T12:00Z'), ...crowdAt('2017-01-20T12:00Z')], 0)
  const instance = app.start()
  await instance.until('the first week is final', () => app.files('churn-20170101')[0].final)
  await written(app, instance, '=20170109')
  await instance.stop()
  assert.equal(
    Object.keys(tableDigests(app.out)).sort(),
    app
      .files()
      .map(({ path }) => path)
      .sort(),
  )
  assert.equal([app.files('=20170102').length, app.files('=20170120').length, app.files('churn').length], [1, 0, 1])
})

test('a backlog in one partition makes no ping late, however long it cannot be read', async () => {
  const app = await newApp('--retention', 2)
  const instance = app.start()
  await app.send(crowdAt('2017-01-02T12:00Z'), 1)
  await watermarkFrom(instance, '2017-01-02T12:00Z')

  // An open transaction keeps the partition from being read, as a stalled task or a long backlog would.
  const producer = await stockProducer(kafka.brokers, { transactionalId: 'slow', transactionTimeout: 600_000 })
  const transaction = await producer.transaction()
  const messages = crowdAt('2017-01-03T12:00Z').map((ping) => ({ partition: 1, value: JSON.stringify(ping) }))
  await transaction.send({ topic: app.topic, messages })
  for (const day of ['02-01', '03-01', '04-01']) {
    await app.send(crowdAt(`2017-${day}T12:00Z`), 0)
    await hasReadAll(app, instance)
  }
  const held = await instance.statusWhen('only the backlog is left', ({ lagRecords }) => lagRecords === 15)
  assert.equal([held.watermark.slice(0, 10), held.heldBackBy], ['2017-01-02', `${app.topic} partition 1`])

  await transaction.commit().finally(() => producer.disconnect())
  const { accepted, rejected } = await watermarkFrom(instance, '2017-04-01T12:00Z')
  assert.equal([accepted, rejected], [75, 0])
})

test('a partition with a steady flow of records that nothing reads holds no window open', async () => {
  const app = await newApp()
  const instance = app.start()
  await app.send([...crowdAt('2017-01-02T12:00Z'), ...crowdAt('2017-01-04T12:00Z')], 0)
  let isWritten = false
  const flood = async () => {
    for (; !isWritten; await sleep(10)) await app.send([mainPing('2017-01-02', { type: 'crash' })], 1)
  }
  await Promise.all([flood(), written(app, instance, '=20170102').finally(() => (isWritten = true))])
})

test('a ping stamped today makes none of a backfill late, even alone in its partition during a pause', async () => {
  const app = await newApp('--retention', 2)
  const instance = app.start()
  await app.send([mainPing(Date.now())], 1)
  await hasReadAll(app, instance)
  await app.send([...crowdAt('2017-01-02T12:00Z'), mainPing(Date.now())], 0)
  await watermarkFrom(instance, '2017-01-02T12:00:01Z')
  await app.send(crowdAt('2017-01-02T06:00Z'), 0)
  const { rejected, watermark } = await hasReadAll(app, instance)
  assert.equal([rejected, watermark.slice(0, 10)], [0, '2017-01-02'])
})

test('past retention and with no history a window expires from the topics and the changelogs, and its files never change', async () => {
  const app = await newApp('--retention', 7, '--history', 0)
  const instance = app.start()
  await app.send(crowdAt('2017-01-03T12:00Z', 'early'), 0)
  await app.send(crowdAt('2017-01-20T12:00Z', 'early'), 0)
  await written(app, instance, 'churn-20170101')
  const files = app.files()
  const liveKeys = async (topic) => {
    const latest = new Map((await app.records(topic)).map(({ key, value }) => [String(key), value]))
    return [...latest].flatMap(([key, value]) => (value ? [key] : []))
  }
  assert.ok((await liveKeys(app.names.foldChangelog)).some((key) => key.includes('early')))

  await app.send(crowdAt('2017-10-02T12:00Z', 'later'), 0)
  await instance.until('the early clients have expired', async () => {
    const topics = ['churn', 'locale-addons', 'addon-okrs', 'client-weeks', 'client-profiles', 'addon-aggregates']
    const keys = await Promise.all(
      [app.names.foldChangelog, ...topics.map((name) => app.names.table(name))].map(liveKeys),
    )
    return keys.flat().every((key) => !/early|"201701/.test(key))
  })
  await app.send([mainPing('2017-01-04T12:00Z'), deletionRequest('2017-01-04T12:00Z', 'early-1')], 1)
  const { accepted, rejectedBy } = await hasReadAll(app, instance)
  assert.equal([accepted, rejectedBy], [46, { late: 1 }])
  await instance.stop()

  rmSync(app.state, { recursive: true })
  await app.catchUp()
  const after = tableDigests(app.out)
  for (const { path, sha256 } of files) assert.is(after[path], sha256, path)
  assert.equal(
    app.files('churn').map(({ rows, revision }) => [rows, revision]),
    [
      [1, 1],
      [1, 1],
      [1, 1],
    ],
  )
  assert.equal(
    (await app.rows('locale-addons')).map(({ week, installs }) => [week, installs]),
    [['20171001-20171007', 15]],
  )
})

test.run()
