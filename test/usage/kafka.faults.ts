import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { App, closeApps } from '../kafka/support/app.js'
import { formerApp, linesOf } from '../kafka/support/format-1.js'
import { pingmill } from '../support/cli.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { linesFile } from '../support/outputs.js'
import { referenceAvailable } from '../support/reference.js'
import { assertUsageAgrees, twin, USAGE_TABLES } from './support.js'

if (!kafkaAvailable('the usage tables on Kafka') || !referenceAvailable('the usage tables on Kafka')) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const FLAGS = ['--retention', 'unlimited']

async function succeed(args) {
  const { status, stderr } = await pingmill(args)
  assert.is(status, 0, stderr)
}

for (const source of ['legacy', 'glean']) {
  test(`they agree with the reference on 100 days of ${source} pings, in files and on topics`, async () => {
    const input = twin(source, 300)
    const app = await App.create(brokers, { flags: [...FLAGS, '--no-train', '--source', source] })
    await succeed(['send', input, '--brokers', brokers, '--topic', app.topic])
    await app.catchUp()
    const rows = await assertUsageAgrees(app.out, [input], source)
    assert.ok(rows.retention > 100)
    for (const table of USAGE_TABLES) assert.is((await app.rows(table)).length, rows[table], table)
  })
}

test('an application of format 1 starts them from its upgrade, and a rebuild gives them its history', async () => {
  const flags = [...FLAGS, '--min-installs', 1]
  const app = await formerApp(brokers, [...flags, '--no-train'])
  const [stored, later] = [linesOf('stored.ndjson.gz'), linesOf('later.ndjson.gz')]
  await app.send(later.slice(Math.floor(later.length / 2)))
  const { printed } = await app.catchUp()
  for (const name of USAGE_TABLES) assert.match(printed.stderr, `Topology ${name} is new to this state`)
  const files = app.files('active_users/')
  assert.ok(files.length > 0 && files.every(({ window, complete }) => window > '20170108' && !complete))

  const application = ['--brokers', brokers, '--topic', app.topic, '--app-id', app.id, '--state', app.state]
  for (const name of USAGE_TABLES) await succeed(['rebuild', name, ...application, ...flags])
  await app.catchUp()
  await assertUsageAgrees(app.out, [linesFile([...stored, ...later])])
})

test.run()
