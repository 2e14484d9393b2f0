// A backlog so long that its one fold task commits it in several portions.
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readProgress } from '../../src/runtime/kafka/lag.js'
import { newPlace } from '../backup/support.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { closeApps } from './support/app.js'
import { workload } from './support/workload.js'

if (!kafkaAvailable('a long backlog') || !referenceAvailable('a long backlog')) process.exit()

const [kafka, work] = await Promise.all([startBrokers(), workload({ clients: 5000, dirty: true, seed: 43 })])
const ONE_TASK = ['--partitions', 1]
const newApp = () => work.newApp(kafka.brokers, { inputs: 1, flags: ONE_TASK })
test.after.each(closeApps)
test.after(() => kafka.stop())

const foldProgressOf = async (app) => (await readProgress(app.cluster, app.names)).of({ stage: 'fold', partition: 0 })

/** Kafka has the fold task's first commit of pings by then. */
async function killAfterACommit(app, flags) {
  const NODE_OPTIONS = `--require ${new URL('support/die-before-write.cjs', import.meta.url).pathname}`
  const { signal, stderr } = await app.startAnother({ flags, env: { NODE_OPTIONS, DIE_BEFORE_WRITE: 'c,1' } }).ended
  assert.is(signal, 'SIGKILL', stderr)
}

test('a backlog that is killed between its portions ends exactly, and so does a backup of that moment', async () => {
  const app = await newApp()
  await work.feed(app)
  await killAfterACommit(app, ['--threads', 3])
  const { folded, tally } = await foldProgressOf(app)
  assert.ok(folded.length > 0 && tally.accepted > 0, 'a portion was committed')
  const backup = newPlace('backup')
  await app.command('backup', '--to', backup)
  await app.catchUp()
  await work.assertExact(app)
  assert.equal((await foldProgressOf(app)).folded, [])

  const restored = Object.assign(await newApp(), { topic: app.topic })
  await restored.command('restore', backup, '--topic', app.topic, ...ONE_TASK)
  await restored.catchUp()
  await assertTablesAgree(work.expected, restored.out)
  assertCountsAgree(work.expected, await restored.counts())
})

test.run()
