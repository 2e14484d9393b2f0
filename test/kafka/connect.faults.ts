import { readFileSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startConnect } from '../../scripts/servers/connect.js'
import { TopicNames } from '../../src/runtime/kafka/topics.js'
import { packageFile } from '../../src/util/files.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, reservePort, startBrokers, startSchemaRegistry } from '../support/kafka.js'
import { deletionRequest } from '../support/main-pings.js'
import { postgresAvailable, startPostgres } from '../support/postgres.js'
import { assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { closeApps } from './support/app.js'
import { workload } from './support/workload.js'

if (![kafkaAvailable, postgresAvailable, referenceAvailable].every((has) => has('Kafka Connect'))) process.exit()

const [kafka, registry, postgres] = await Promise.all([
  startBrokers(),
  startSchemaRegistry(),
  startPostgres('telemetry'),
])
const servers = [kafka, registry, postgres]
test.after(async () => {
  await closeApps()
  await Promise.all(servers.map((server) => server.stop()))
})

const inOrder = (rows) => rows.map((row) => JSON.stringify(Object.entries(row).sort())).sort()

test('the connector that the docs print keeps the churn table in PostgreSQL, through corrections and deletions', async () => {
  const work = await workload({ clients: 150, days: 28, seed: 46, dirty: true })
  const app = await work.newApp(kafka.brokers, { flags: ['--registry', registry.url, '--key-format', 'avro'] })
  Object.assign(app, { id: 'pingmill', names: new TopicNames('pingmill') })
  await work.feed(app, 0.6)
  await app.catchUp()

  const connector = /```properties\n(.*?)```/s
    .exec(readFileSync(packageFile('docs/connect.md'), 'utf8'))[1]
    .replace('127.0.0.1:5432', `127.0.0.1:${postgres.port}`)
    .replaceAll('127.0.0.1:8081', new URL(registry.url).host)
  const connect = await startConnect(scratch(), { brokers: kafka.brokers, port: await reservePort(), connector })
  servers.push(connect)
  async function untilEqual() {
    const expected = inOrder(await app.rows('churn'))
    const outcome = await eventually('PostgreSQL has the rows of the topic', async () => {
      const { tasks } = await (await fetch(`${connect.url}/connectors/churn/status`)).json()
      if (tasks[0]?.trace) return tasks[0].trace
      return isDeepStrictEqual(inOrder(JSON.parse(await postgres.query('select json_agg(churn) from churn'))), expected)
    })
    assert.is(outcome, true, outcome)
    return expected.length
  }
  assert.ok((await untilEqual()) > 50)

  await work.feed(app)
  await app.catchUp()
  const before = await untilEqual()

  const clients = [...new Set((await app.rows('client-weeks')).map(({ client_id }) => client_id))].sort()
  const requests = clients.slice(0, 40).map((id) => Buffer.from(JSON.stringify(deletionRequest('2017-02-01', id))))
  await app.send(requests)
  await app.catchUp()
  assert.ok((await untilEqual()) < before)
  const expected = await work.expectedOf([...work.lines, ...requests])
  await assertTablesAgree(expected, app.out)
  assert.is(Number(await postgres.query('select count(*) from churn')), Object.values(expected.churn).flat().length)
})

test.run()
