import { randomUUID } from 'node:crypto'
import { TestDriver } from 'pingmill'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import activeClients from './active-clients.js'

const send = (driver, type, client_id, app_channel = 'release') =>
  driver.send({ client_info: { client_id, app_channel } }, { uri: `/submit/firefox-desktop/${type}/1/${randomUUID()}` })

test('a client counts once a day and once a week, however many pings it sends', async () => {
  const driver = await TestDriver.start(activeClients, { now: '2026-01-05T09:00Z', shuffle: true })
  await send(driver, 'baseline', 'one')
  await send(driver, 'baseline', 'one')
  await send(driver, 'baseline', 'two', 'beta')
  await send(driver, 'metrics', 'three')
  await driver.advanceTo('2026-01-06T09:00Z')
  await send(driver, 'baseline', 'one')
  await send(driver, 'baseline', 'four')
  assert.equal(await driver.files(), { 'daily-active/20260105.csv': 'channel,n_clients\nbeta,1\nrelease,1\n' })

  await driver.advanceTo('2026-01-11T00:00Z')
  assert.equal(await driver.files(), {
    'daily-active/20260105.csv': 'channel,n_clients\nbeta,1\nrelease,1\n',
    'daily-active/20260106.csv': 'channel,n_clients\nrelease,2\n',
    'weekly-active/20260104-20260110.csv': 'channel,n_clients\nbeta,1\nrelease,2\n',
  })
  await driver.close()
})

test("Glean's deletion request takes its client out again", async () => {
  const driver = await TestDriver.start(activeClients, { now: '2026-01-05T09:00Z', shuffle: true })
  await send(driver, 'baseline', 'one')
  await send(driver, 'baseline', 'two', 'beta')
  await send(driver, 'deletion-request', 'two')
  assert.equal(await driver.rows('weekly-active'), [{ week: '20260104-20260110', channel: 'release', n_clients: 1 }])
  await driver.close()
})

test.run()
