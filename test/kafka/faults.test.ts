import { test } from 'uvu'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { referenceAvailable } from '../support/reference.js'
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

test.run()
