import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../../support/cli.js'
import { eventually } from '../../support/eventually.js'
import { dayOf } from '../../support/main-pings.js'
import { tableDigests } from '../../support/outputs.js'
import { DAY_FILE, startAt } from './support.js'

async function sendCrowd(mill, at, size) {
  await Promise.all(Array.from({ length: size }, (_, index) => mill.send({ client: `crowd-${index}` }, { at })))
}

async function acknowledge({ state }, kind) {
  assert.match((await pingmill(['acknowledge', kind, '--state', state])).stdout, /^Acknowledged/)
}

test('a clock that jumps beyond the retention is a problem, and has sealed nothing once it is set right', async () => {
  const mill = await startAt('2017-01-02T10:00Z')
  await sendCrowd(mill, '2017-01-02T10:00:00Z', 10)
  mill.setClock('2018-01-02T10:00Z')
  await mill.problemsAre('clock-jumped')
  assert.match(new Date(mill.service.now() / 1000).toISOString(), '2017-01-02T10:0')
  await mill.service.stop()
  const again = await startAt('2018-01-02T10:00Z', mill.folder)
  await again.problemsAre('clock-jumped')
  await again.send({ client: 'meanwhile' }, { at: '2017-01-02T10:01:00Z' })
  again.setClock('2017-01-02T10:05Z')
  await again.problemsAre()
  const { tally, watermark } = await again.service.status()
  await again.service.stop()
  assert.equal([tally.accepted, Math.floor(watermark / 86_400e6)], [11, dayOf('2017-01-02')])
  assert.equal(
    [tableDigests(mill.out), readdirSync(join(mill.state, 'spool')).includes('2017-01-02.ndjson')],
    [{}, true],
  )
})

test('after a stop that was longer than the retention, windows close once that is acknowledged', async () => {
  const before = await startAt('2017-01-02T10:00Z')
  await before.send()
  await before.service.stop()
  const after = await startAt('2017-06-01T00:00Z', before.folder)
  await after.problemsAre('clock-jumped')
  assert.equal(tableDigests(after.out), {})
  await acknowledge(after, 'clock-jumped')
  await eventually('the day is sealed', () => after.entryOf(DAY_FILE).sealed)
  await after.problemsAre()
  await after.service.stop()
})

test('a service that began on a clock years ahead counts the pings of today, once the jump back is acknowledged', async () => {
  const mill = await startAt('2020-01-02T10:00Z')
  await sendCrowd(mill, '2020-01-02T10:00:00Z', 10)
  await mill.waitUntil('2020-01-04T10:00Z')
  await mill.listed(DAY_FILE.replace('2017', '2020'))
  mill.setClock('2017-01-02T10:00Z')
  await mill.problemsAre('clock-jumped')
  await acknowledge(mill, 'clock-jumped')
  await mill.problemsAre()
  await mill.send()
  await mill.waitUntil('2017-01-04T10:00Z')
  await mill.listed(DAY_FILE)
  await mill.service.stop()
})

test('strays count but move no watermark, and are a problem if nothing follows them for an hour', async () => {
  const mill = await startAt('2017-06-01T10:00Z')
  await sendCrowd(mill, '2017-01-02T10:00:00Z', 10)
  await sendCrowd(mill, '2017-06-01T10:00:00Z', 8)
  mill.setClock('2017-06-01T11:01Z')
  await mill.problemsAre('pings-ahead')
  await mill.send({}, { at: '2017-01-02T12:00:00Z' })
  await mill.problemsAre()
  const { tally } = await mill.service.status()
  await mill.service.stop()
  assert.equal([tally.accepted, tally.rejected], [19, {}])
})

test('an archive after live pings is a problem, and counts when it is sent again with a longer retention', async () => {
  const before = await startAt('2017-06-01T10:00Z')
  await sendCrowd(before, '2017-06-01T10:00:00Z', 10)
  await sendCrowd(before, '2017-01-02T10:00:00Z', 20)
  await before.problemsAre('late-pings')
  await before.service.stop()
  const after = await startAt('2017-06-01T10:00Z', before.folder, 365)
  await sendCrowd(after, '2017-01-02T10:00:00Z', 20)
  await eventually('the day is whole', () => after.entryOf(DAY_FILE).rows === 20)
  await after.problemsAre('late-pings')
  await acknowledge(after, 'late-pings')
  await after.problemsAre()
  await after.service.stop()
})

test.run()
