import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../support/cli.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { closeApps } from './support/app.js'
import * as faults from './support/faults.js'
import { workload } from './support/workload.js'

if (!kafkaAvailable('faults on Kafka') || !referenceAvailable('faults on Kafka')) process.exit()

const [kafka, work] = await Promise.all([startBrokers(), workload({ clients: 200, days: 14, dirty: true, seed: 41 })])
const newApp = () => work.newApp(kafka.brokers)
test.after.each(closeApps)
test.after(() => kafka.stop())

test('two instances that are killed at random count each ping once', async () => {
  await faults.killedAtRandom(work, await newApp(), 3)
})

test('a crash between the commit in Kafka and the write to RocksDB loses nothing', async () => {
  await faults.killedBetweenCommitAndWrite(work, await newApp(), ['c', 'g'])
})

test("a replay of a topic gives the reference's tables and a report", async () => {
  const [app, out] = [await newApp(), scratch()]
  await work.feed(app)
  const from = ['--brokers', kafka.brokers, '--topic', app.topic]
  const { status, stderr } = await pingmill(['replay', ...from, '--out', out, ...app.flags])
  assert.is(status, 0, stderr)
  await assertTablesAgree(work.expected, out)
  assert.ok(existsSync(join(out, 'report.html')))
})

test.run()
