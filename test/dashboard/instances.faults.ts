import { rmSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { App, closeApps } from '../kafka/support/app.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { dayOf, mainPing } from '../support/main-pings.js'

if (!kafkaAvailable('the dashboard on Kafka')) process.exit()

const kafka = await startBrokers()
test.after.each(closeApps)
test.after(() => kafka.stop())

const FIRST = dayOf('2017-01-01')
const DAYS = Array.from({ length: 100 }, (_, at) => FIRST + at)
const CLIENTS = 16
const installersOn = (day) => day % CLIENTS

test('the dashboard and the queries show the same 100 days after a restart, on a second instance and on an empty disk', async () => {
  const app = await App.create(kafka.brokers, {
    inputs: 1,
    flags: ['--no-train', '--retention', 7, '--history', 'unlimited'],
  })
  const pingOf = (day, n) => mainPing(day * 86_400_000, { client: `c${n}`, addons: n < installersOn(day) ? ['a'] : [] })
  await app.send(DAYS.flatMap((day) => Array.from({ length: CLIENTS }, (_, n) => pingOf(day, n))))

  async function shownBy(instance) {
    await instance.ready()
    await instance.until('the first days are sealed', async () => {
      const { rows } = await instance.get('/api/tables/addon-aggregates?to=20170301')
      return app.files('=20170301')[0]?.sealed && rows.length === 0
    })
    return instance.until('it shows 100 days', async () => {
      const [okrs, cohorts, { rows }] = await Promise.all(
        ['views/tables/addon-okrs', 'views/cohorts', 'tables/addon-okrs'].map((path) => instance.get(`/api/${path}`)),
      )
      assert.equal(
        okrs.plots[0].lines[0].values,
        DAYS.map((day) => installersOn(day) / CLIENTS),
      )
      assert.equal(
        okrs.windows.slice(0, 90),
        DAYS.slice(0, 90).map((window) => ({ window, standing: 'final' })),
      )
      assert.equal(
        rows.map(({ value }) => value.n_self_install_clients),
        DAYS.map(installersOn),
      )
      assert.equal(
        cohorts.weeks.map(({ summary }) => summary.profiles),
        Array(15).fill(CLIENTS),
      )
      return [okrs.plots, okrs.notes, cohorts.weeks]
    })
  }

  const first = app.start()
  const shown = await shownBy(first)
  await first.stop()
  const restarted = app.start()
  assert.equal(await shownBy(restarted), shown)
  const second = app.startAnother()
  assert.equal(await shownBy(second), shown)
  await Promise.all([restarted.stop(), second.stop()])
  rmSync(app.state, { recursive: true })
  assert.equal(await shownBy(app.start()), shown)
})

test.run()
