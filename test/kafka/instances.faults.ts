import { rmSync } from 'node:fs'
import { test } from 'uvu'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { closeApps } from './support/app.js'
import * as faults from './support/faults.js'
import { workload } from './support/workload.js'

if (!kafkaAvailable('long faults') || !referenceAvailable('long faults')) process.exit()

const [kafka, work] = await Promise.all([startBrokers(), workload({ clients: 1500, dirty: true, seed: 42 })])
// The quick faults of faults.test.ts meet instances that fold in their main thread.
const THREADS = ['--threads', 3]
const newApp = () => work.newApp(kafka.brokers, { flags: THREADS })
test.after.each(closeApps)
test.after(() => kafka.stop())

test('two instances that are killed twenty times count each ping once', async () => {
  await faults.killedAtRandom(work, await newApp(), 20)
})

test('crashes before the writes of folds, roll-ups and the mirror lose nothing', async () => {
  await faults.killedBetweenCommitAndWrite(work, await newApp(), ['c', 'g', 'r', 'c', 'g', 'r'])
})

test('instances that are frozen and woken in turn change nothing', async () => {
  await faults.frozenAndWoken(work, await newApp(), 4)
})

test('two jobs share a backlog, and one finishes it when the other is killed', async () => {
  const app = await newApp()
  await work.feed(app)
  const flags = ['--session-timeout', 3]
  const [doomed, survivor] = [app.startJob({ flags }), app.startAnother({ flags: [...flags, '--until-caught-up'] })]
  await eventually('work has begun', async () => doomed.tasks.length > 0 && (await app.counts()).read > 0)
  await doomed.kill()
  await survivor.finished()
  await work.assertExact(app)
})

test('kills and lost disks while windows are sealed and expire leave every file right', async () => {
  const months = await workload({ clients: 300, days: 120, seed: 43 })
  const app = await months.newApp(kafka.brokers, {
    flags: ['--retention', 20, '--history', 0, '--idle-after', 5, ...THREADS],
  })
  await faults.killedAtRandom({ ...months, assertExact: async () => {} }, app, 10)
  rmSync(app.state, { recursive: true })
  const restored = app.start()
  await restored.ready()
  // A week lives for its 7 days, 10 more until it closes, and the 20 of retention.
  await restored.until(
    'the old weeks have expired',
    async () => new Set((await app.rows('churn')).map(({ week }) => week)).size <= 6,
  )
  await restored.stop()
  rmSync(app.state, { recursive: true })
  await app.catchUp()
  await assertTablesAgree(months.expected, app.out)
  assertCountsAgree(months.expected, await app.counts())
})

test('an instance can be added and another removed under load', async () => {
  await faults.addedAndRemoved(work, await newApp())
})

test('an unreachable broker is named, uploads get 503, and work resumes when it returns', async () => {
  await faults.brokerAway(work, await newApp(), kafka.servers)
})

test.run()
