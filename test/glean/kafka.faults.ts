import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { App, closeApps } from '../kafka/support/app.js'
import { formerApp } from '../kafka/support/format-1.js'
import { pingmill } from '../support/cli.js'
import { baselinePing } from '../support/glean-pings.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { linesFile } from '../support/outputs.js'
import { assertTablesAgree, expectedFor, referenceAvailable, tableFlags } from '../support/reference.js'
import { assertSameTables, twinsOf } from './twins.js'

if (!kafkaAvailable('Glean pings on Kafka')) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const FLAGS = ['--retention', 'unlimited', '--no-train']
const phone = (client) => baselinePing('2017-01-10', { app: 'org-mozilla-firefox', client })
const phonesOf = async (app) =>
  (await app.rows('android-clients')).map(({ client_id }) => client_id).filter((id) => id.startsWith('phone'))

async function send(app, input) {
  const { status, stderr } = await pingmill(['send', input, '--brokers', brokers, '--topic', app.topic])
  assert.is(status, 0, stderr)
}

async function refusalOf(instance) {
  return (await instance.finished(1)).printed.stderr
}

test('Glean pings on a topic give the tables of their legacy twins, and the application keeps its source', async () => {
  const { glean, legacy, out } = await twinsOf(300)
  const app = await App.create(brokers, { flags: [...FLAGS, ...tableFlags(glean, 2)] })
  await send(app, glean.pings)
  await app.catchUp({ flags: ['--source', 'glean'] })
  assertSameTables(app.out, out)
  if (referenceAvailable("Glean's tables beside the reference")) {
    const expected = await expectedFor([legacy], tableFlags(glean, 2))
    await assertTablesAgree(expected, app.out, 'churn,locale,top10,addon_aggregates,addon_okrs')
  }
  assert.match(await refusalOf(app.startJob()), 'give the same --app and --source')
})

test('an application of format 1 is a legacy one, and goes on with Firefox for Android', async () => {
  const app = await formerApp(brokers, FLAGS)
  assert.match(await refusalOf(app.startJob({ flags: ['--source', 'glean'] })), 'give the same --app and --source')
  await app.send([phone('phone'), baselinePing('2017-01-10')])
  const { printed } = await app.catchUp()
  assert.equal(await phonesOf(app), ['phone'])
  assert.match(printed.stderr, 'android-clients now reads more kinds of ping')
  assert.match(printed.stderr, 'give --source glean')
})

test("the tag automation is honoured from the collector, in a producer's header, and in what is sent", async () => {
  const app = await App.create(brokers, { flags: FLAGS })
  const headers = { x_source_tags: 'automation' }
  await app.sender.send([
    { topic: app.topic, partition: 0, key: null, value: JSON.stringify(phone('phone 1')), headers },
  ])
  const uri = (id) => `/submit/org-mozilla-firefox/baseline/1/${id}`
  const payload = btoa(JSON.stringify(phone('phone 2')))
  await send(app, linesFile([{ attributeMap: { uri: uri('sent'), ...headers }, payload }, phone('phone 3')]))
  const instance = app.start()
  await instance.ready()
  const upload = { method: 'POST', body: JSON.stringify(phone('phone 4')), headers: { 'x-source-tags': 'automation' } }
  assert.is((await instance.request(uri('uploaded'), upload)).status, 200)
  const status = await instance.statusWhen('all are counted', ({ read }) => read === 4)
  assert.equal([status.accepted, status.ignored, status.ignoredBy], [1, 3, { 'tagged automation': 3 }])
  assert.equal(await phonesOf(app), ['phone 3'])
})

test.run()
