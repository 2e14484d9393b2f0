import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { App, closeApps } from './support/app.js'
import { hasReadAll, startPair } from './support/faults.js'
import { shiftedClock } from './support/shifted-clock.js'

if (!kafkaAvailable('event time on Kafka')) process.exit()

const DAY_MS = 86_400_000
const kafka = await startBrokers()
const newApp = (inputs = 2) => App.create(kafka.brokers, { inputs, flags: ['--idle-after', 1, '--min-installs', 1] })
test.after.each(closeApps)
test.after(() => kafka.stop())

const crowdAt = (time, size = 15, name = 'client') =>
  Array.from({ length: size }, (_, index) => mainPing(time, { client: `${name}-${index}`, addons: ['one@addon'] }))

const watermarkFrom = (instance, time) =>
  instance.statusWhen(`the watermark reaches ${time}`, ({ watermark }) => new Date(watermark) >= new Date(time))

const problemsAre = (instance, ...kinds) =>
  instance.until(`the problems are [${kinds}]`, async () => {
    const metrics = await (await instance.request('/metrics')).text()
    const open = [...metrics.matchAll(/^pingmill_problem\{kind="(.*)"\} [1-9]/gm)].map(([, kind]) => kind)
    return String(open) === String(kinds)
  })

test('eight pings of today in a backfill that then pauses make none of the rest late', async () => {
  const app = await newApp()
  const instance = app.start()
  await app.send(crowdAt('2017-01-02T12:00Z', 60))
  await app.send(crowdAt(Date.now(), 8, 'stray'), 0)
  await hasReadAll(app, instance)
  await watermarkFrom(instance, '2017-01-02T12:00:04Z')
  await app.send(crowdAt('2017-01-03T12:00Z', 60))
  const { accepted, watermark } = await hasReadAll(app, instance)
  assert.equal([accepted, watermark.slice(0, 7)], [128, '2017-01'])
})

test('a smoke test makes none of the backfill after it late', async () => {
  const app = await newApp()
  const instance = app.start()
  await app.send(crowdAt(Date.now(), 2, 'smoke'))
  await watermarkFrom(instance, Date.now() - 3_600_000)
  await app.send([...crowdAt('2017-01-02T12:00Z', 60), ...crowdAt('2017-01-04T12:00Z', 60)])
  assert.is((await hasReadAll(app, instance)).accepted, 122)
  await instance.until('the first day is written', () => app.files('=20170102')[0].rows === 60)
})

test('a longer retention reopens the empty windows on every instance, and late pings are a problem until acknowledged', async () => {
  const app = await newApp()
  const pair = await startPair(app)
  await app.send(crowdAt('2017-01-03T12:00Z', 60, 'early'))
  await app.send(crowdAt('2018-06-01T12:00Z', 60))
  await pair[0].until('the early week is sealed', () => app.files('churn-20170101')[0].sealed)
  await pair[0].until('every window before May is', async () => /2018-04-27/.test(await app.command('status')))
  const sealed = app.files()
  await app.send([...crowdAt('2018-01-10T12:00Z', 30, 'archive'), ...crowdAt('2017-01-03T13:00Z', 5, 'straggler')])
  assert.equal((await hasReadAll(app, pair[0])).rejectedBy, { late: 35 })
  for (const instance of pair) await problemsAre(instance, 'late-pings')

  await pair[0].stop()
  const raised = app.start({ flags: ['--retention', 'unlimited'] })
  await raised.ready()
  await app.command('dead-letters', 'resend', '--reason', 'late')
  app.sent += 35
  const { accepted, rejectedBy } = await hasReadAll(app, raised)
  assert.equal([accepted, rejectedBy], [150, { late: 40 }])
  await raised.until('the archive is written', () => app.files('=20180110')[0].rows === 30)
  assert.equal(
    sealed.map(({ path }) => app.files(path)[0]),
    sealed,
  )
  await raised.until('it is acknowledged', async () => {
    await app.command('acknowledge', 'late-pings')
    return (await raised.get('/api/status')).problems.length === 0
  })
})

test('partitions that take turns at holding the watermark are a problem, until they fall silent', async () => {
  const app = await newApp(3)
  const instance = app.start({ flags: ['--idle-after', 5] })
  let isSlow = true
  const relay = async () => {
    for (let turn = 0; isSlow; turn++, await sleep(500)) {
      await app.send(crowdAt(Date.now() - 20 * DAY_MS), turn % 2)
      await app.send(crowdAt(Date.now()), 2)
    }
  }
  const look = async () => {
    await problemsAre(instance, 'watermark-held')
    assert.match((await instance.get('/api/status')).heldBackBy, /partition [01]$/)
    await instance.until('status says so', async () => /partition [01] keeps the/.test(await app.command('status')))
  }
  await Promise.all([relay(), look().finally(() => (isSlow = false))])
  await watermarkFrom(instance, Date.now() - DAY_MS)
  await problemsAre(instance)
})

for (const [when, daysAtStart, days] of [
  ['is months ahead from the start', 100, 100],
  ['jumps months ahead', 0, 100],
  ['is months behind', -100, -100],
] as const) {
  test(`a host whose clock ${when} has a problem, and loses no ping`, async () => {
    const { env, setClock } = shiftedClock(daysAtStart)
    const app = await newApp()
    const instance = app.start({ env })
    await app.send(crowdAt(Date.now() - 2 * DAY_MS, 60))
    await hasReadAll(app, instance)
    await instance.statusWhen('it has a watermark', ({ watermark }) => watermark)
    setClock(days)
    await problemsAre(instance, 'clock-wrong')
    await instance.until('status says so', async () => /when the brokers' said/.test(await app.command('status')))
    await app.send(crowdAt(Date.now() - DAY_MS, 60))
    const body = JSON.stringify({ ...mainPing(Date.now()), submission_timestamp: undefined })
    const path = '/submit/telemetry/0b5f6a3e-52c1-4d0e-9a57-3f2d8c1e7b44/main/Firefox/50/release/1'
    assert.is((await instance.request(path, { method: 'POST', body })).status, 200)
    app.sent++
    const { accepted, watermark } = await hasReadAll(app, instance)
    assert.equal([accepted, Date.parse(watermark) <= Date.now()], [121, true])
    setClock(0)
    await problemsAre(instance)
    assert.not(app.files().some(({ sealed }) => sealed))
  })
}

test.run()
