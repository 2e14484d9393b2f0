import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { TestDriver } from '../src/index.js'
import { builtInTopologies } from '../topologies/index.js'
import { mainPing } from './support/main-pings.js'

test('a clock that moves before the first ping still makes later ones late, and expires their windows', async () => {
  const driver = await TestDriver.start(builtInTopologies(), { now: '2017-01-01T00:00Z', retention: 1 })
  await driver.advanceTo('2017-01-02T12:00Z')
  await driver.send(mainPing('2017-01-02T12:00Z'))
  assert.is((await driver.rows('addon-okrs')).length, 1)

  await driver.advanceTo('2017-02-01T00:00Z')
  await driver.send(mainPing('2017-01-02T13:00Z', { client: 'straggler' }))
  assert.equal([driver.counts.accepted, driver.counts.rejected, await driver.rows('addon-okrs')], [1, 1, []])
  await driver.close()
})

test('a bare ping is submitted at the time of the clock, from the country that is given', async () => {
  const driver = await TestDriver.start(builtInTopologies(), { now: '2017-01-05T12:00Z' })
  const { submission_timestamp, document_id, metadata, ...bare } = mainPing('2017-01-02T12:00Z')
  await driver.send({ ...bare, id: document_id }, { country: 'PL' })
  const [[{ day }], [{ geo }]] = [await driver.rows('addon-okrs'), await driver.rows('churn')]
  assert.equal([day, geo], ['20170105', 'PL'])
  await driver.close()
})

test.run()
