// What becomes of an application's final files after a reset, under a second application, and when --out is lost.
import { cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { numbered } from '../../src/kafka-client/admin.js'
import { deleteBefore, endsOf } from '../../src/kafka-client/offsets.js'
import { assertManifestIsTrue } from '../sinks/support.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { mainPing } from '../support/main-pings.js'
import { tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'

if (!kafkaAvailable('final files on Kafka')) process.exit()

const kafka = await startBrokers()
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const newApp = (...flags) => App.create(brokers, { inputs: 1, flags: ['--no-train', '--min-installs', 1, ...flags] })
const [WEEK_1, WEEK_2] = ['addon-okrs-20170101', 'addon-okrs-20170108']

/** For each of those days of January 2017, enough pings to set the watermark, and an add-on that no other day has. */
const january = (first, last) =>
  Array.from({ length: (last - first + 1) * 16 }, (_, n) => {
    const day = first + Math.floor(n / 16)
    return mainPing(Date.UTC(2017, 0, day, 1), { client: `${day}-${n % 16}`, addons: [`day-${day}`] })
  })

const hasProblem = (instance, kind) =>
  instance.statusWhen(`${kind} is a problem`, ({ problemKinds }) => problemKinds.includes(kind))

test('after a reset on a topic that has lost its first days, a final file is kept until it is deleted', async () => {
  const app = await newApp('--retention', 'unlimited')
  await app.send(january(1, 4))
  const expired = await endsOf(app.cluster, numbered(app.topic, 1))
  await app.send(january(5, 16))
  await app.catchUp()
  const [first] = app.files(WEEK_1)
  assert.equal([first.rows, first.final, first.complete], [7, true, true])

  await deleteBefore(app.cluster, expired)
  await app.command('reset', '--yes')
  await app.catchUp()
  const instance = app.start()
  await hasProblem(instance, 'file-kept')
  assert.equal([app.files(WEEK_1)[0], app.files(WEEK_2)[0].complete], [first, true])

  rmSync(join(app.out, first.path))
  const own = await instance.until('it is replaced', () => app.files(WEEK_1).find(({ revision }) => revision > 1))
  assert.equal([own.rows, own.complete], [3, false])
  await instance.stop()
  assertManifestIsTrue(app.out)
})

test('a lost --out gets its unsealed files again, and lacking the sealed ones is a problem until they are back', async () => {
  const app = await newApp('--retention', 5)
  await app.send(january(1, 16))
  await app.catchUp()
  const instance = app.start()
  await instance.until(
    'the first week is sealed',
    () => app.files(WEEK_1)[0].sealed && app.files('=20170110')[0].sealed,
  )
  const [backup, before] = [scratch(), tableDigests(app.out)]
  cpSync(app.out, backup, { recursive: true, filter: (path) => !/manifest\.json|\.pingmill-/.test(path) })

  rmSync(app.out, { recursive: true, maxRetries: 3 })
  await hasProblem(instance, 'sealed-files')
  assert.equal([app.files(WEEK_1).length, app.files(WEEK_2).length], [0, 1])
  cpSync(backup, app.out, { recursive: true, force: false })
  await instance.statusWhen('the copies mend it', ({ problems }) => problems.length === 0)
  await instance.stop()
  assert.equal(tableDigests(app.out), before)
  assertManifestIsTrue(app.out)
})

test.run()
