import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { App, closeApps } from './support/app.js'

if (!kafkaAvailable('rolling rows on Kafka')) process.exit()

const kafka = await startBrokers()
test.after.each(closeApps)
test.after(() => kafka.stop())

const EXAMPLES = ['users-by-country', 'session-lengths', 'crash-rate'].flatMap((name) => [
  '--topology',
  packageFile(`examples/${name}.ts`),
])

test('rolling rows go on while a topic is quiet, and an instance with an empty disk takes a client back', async () => {
  const app = await App.create(kafka.brokers, { flags: ['--idle-after', 1, '--grace', 1, ...EXAMPLES] })
  const crowd = (time, given) =>
    Array.from({ length: 15 }, (_, n) => mainPing(time, { client: `c${n}`, length: n, ...given }))
  // No main ping comes after the 10th, and the 13th comes by the clock alone.
  await app.send([...crowd('2017-01-10T12:00Z'), ...crowd('2017-01-12T23:59:58Z', { type: 'crash' })], 0)
  const first = app.start()
  const rowsOf = async (instance, table, ...columns) =>
    (await instance.get(`/api/tables/${table}`)).rows.map(({ key, value }) =>
      [key.day, ...columns.map((name) => value[name])].join(' '),
    )
  const users = (instance) => rowsOf(instance, 'users-by-country', 'dau', 'mau')
  await first.until('the 13th has a row', async () => (await users(first)).length === 4)
  assert.equal(await users(first), ['20170110 15 15', '20170111 0 15', '20170112 0 15', '20170113 0 15'])
  await first.until('the 12th is written', () => app.files('users-by-country/20170112')[0].final)
  assert.is(
    readFileSync(join(app.out, 'users-by-country/20170112.csv'), 'utf8'),
    'day,country,dau,wau,mau\n2017-01-12,DE,0,15,15\n',
  )
  await first.kill()

  const second = app.startAnother()
  await app.send([deletionRequest('2017-01-13T00:00:30Z', 'c14')], 0)
  const lengths = () => rowsOf(second, 'session-lengths', 'seconds_p50', 'longest')
  await second.until('the client is gone', async () => String(await lengths()) === '20170110 6 13')
  await second.until('from every day', async () => (await users(second)).every((row) => row.endsWith(' 14')))
  assert.is((await users(second)).length, 4)
})

test.run()
