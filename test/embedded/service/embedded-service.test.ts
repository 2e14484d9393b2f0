import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { routesOf } from '../../dashboard/support.js'
import { csvRows } from '../../http/support.js'
import { eventually } from '../../support/eventually.js'
import { dayOf } from '../../support/main-pings.js'
import { deadLettersIn, entriesOfState, filesUnder, tableDigests } from '../../support/outputs.js'
import { CHURN_FILE, DAY_FILE, startAt, topologies } from './support.js'

test('a quiet day is written once it is an hour past its close, and a late ping makes its next revision', async () => {
  const mill = await startAt('2017-01-01T23:00Z')
  await mill.send()
  await mill.waitUntil('2017-01-02T10:00Z')
  await mill.send()
  await mill.waitUntil('2017-01-03T00:50Z')
  // A lost manifest is repaired by the same pass that would write the day.
  rmSync(join(mill.out, 'manifest.json'))
  await mill.waitUntil('2017-01-03T01:00Z')
  await mill.listed(DAY_FILE.replace('20170102', '20170101'))
  assert.is(mill.entryOf(DAY_FILE), undefined)

  await mill.waitUntil('2017-01-03T01:02Z')
  await mill.listed(DAY_FILE)
  assert.equal(
    [mill.entryOf(DAY_FILE).rows, mill.entryOf(DAY_FILE).final, mill.entryOf(CHURN_FILE)],
    [1, true, undefined],
  )
  await mill.send({ client: 'straggler' }, { at: '2017-01-02T23:00:00Z' })
  await mill.listed(DAY_FILE, 2)
  assert.is(mill.entryOf(DAY_FILE).rows, 2)
  await mill.service.stop()
})

test('a restart after downtime writes the windows that closed meanwhile, with no new ping', async () => {
  const before = await startAt('2017-01-02T10:00Z')
  await before.send()
  await before.service.stop()
  assert.equal(tableDigests(before.out), {})
  const after = await startAt('2017-01-20T00:00Z', before.folder)
  await after.listed(CHURN_FILE)
  await after.service.stop()
  assert.equal(after.written.sort(), ['addon_aggregates', 'addon_okrs', 'churn', 'locale'])
  assert.equal(
    csvRows(join(after.out, CHURN_FILE)).map(({ n_profiles }) => n_profiles),
    ['1'],
  )
})

test('windows, document ids and profiles expire in turn, and no written file changes', async () => {
  const mill = await startAt('2017-01-02T10:00Z')
  const held = async () => {
    const report = await mill.service.client('client')
    return report
      ? [...(report.documents.length > 0 ? ['documents'] : []), ...Object.keys(report.tables)].sort().join()
      : 'nothing'
  }
  const holdsAt = async (time, expected) => {
    await mill.waitUntil(time)
    await eventually(`at ${time} it holds ${expected}`, async () => (await held()) === expected, 60_000)
  }
  await mill.send({ document: 'first' })
  await mill.waitUntil('2017-01-19T00:00Z')
  await mill.listed(CHURN_FILE)
  const files = tableDigests(mill.out)

  // The day's week closed on 8 January, and the churn week on the 18th. Each is kept for 35 days more.
  await holdsAt('2017-02-21T23:00Z', 'client-profiles,client-weeks,documents')
  await mill.send({ client: 'too-late' }, { at: '2017-01-07T00:00:00Z' })
  assert.equal((await mill.service.status()).tally.rejected, { late: 1 })
  await holdsAt('2017-02-22T02:00Z', 'client-profiles,documents')
  // The id is kept for 35 + 28 days, and the profile for 35 days past its 26th week, which ends on 2 July.
  await holdsAt('2017-03-07T02:00Z', 'client-profiles')
  await mill.waitUntil('2017-08-05T23:00Z')
  assert.is(await held(), 'client-profiles')
  await holdsAt('2017-08-06T02:00Z', 'nothing')

  await eventually('the spool is pruned', () => readdirSync(join(mill.state, 'spool')).length === 0)
  await eventually('the dead letters are pruned', () => deadLettersIn(mill.out).length === 0)
  const { weeks } = await routesOf(mill.service, topologies)('views/cohorts')
  await mill.service.stop()
  assert.equal(tableDigests(mill.out), files)
  assert.equal(
    weeks.map(({ window, summary }) => [window, summary]),
    [[dayOf('2017-01-01'), { profiles: 1, hours: 1 }]],
  )
  assert.not((await entriesOfState(mill.state)).some(([key]) => /\0client(\0|$)/.test(key)))
})

test('dead letters share a file, and none is lost at a stop', async () => {
  const mill = await startAt('2017-01-02T10:00Z')
  const files = () => filesUnder(join(mill.out, 'dead-letters')).length
  await mill.send({}, { body: 'bad' })
  await eventually('the first is written at once', () => files() === 1)
  for (const body of ['a', 'b', 'c', 'd', 'e', 'f']) await mill.send({}, { body })
  mill.setClock('2017-01-02T10:06Z')
  await eventually('the rest are written', () => deadLettersIn(mill.out).length === 7)
  await mill.send({}, { body: 'last' })
  await mill.service.stop()
  assert.equal([files(), deadLettersIn(mill.out).length], [3, 8])
})

test('a failing destination is reported and tried again, while pings go on being counted', async () => {
  const mill = await startAt('2017-01-02T10:00Z')
  writeFileSync(join(mill.out, 'addon_aggregates'), 'a file where a folder must go')
  await mill.send()
  await mill.waitUntil('2017-01-04T00:00Z')
  await eventually('it is reported', async () =>
    /addon_aggregates/.test((await mill.service.status()).problems[0]?.message),
  )
  await mill.send({ client: 'meanwhile' })
  const { ready, tally } = await mill.service.status()
  assert.equal([ready, tally.accepted, mill.written], [true, 2, []])

  rmSync(join(mill.out, 'addon_aggregates'))
  await eventually('it has passed', async () => (await mill.service.status()).problems.length === 0)
  await mill.service.stop()
  assert.ok(existsSync(join(mill.out, DAY_FILE)))
  assert.equal(mill.written, ['addon_aggregates'])
})

test('a spool that was removed to make room costs no later ping', async () => {
  const before = await startAt('2017-01-02T10:00Z')
  for (const client of ['a', 'b']) await before.send({ client })
  await before.service.stop()
  rmSync(join(before.state, 'spool'), { recursive: true })
  const after = await startAt('2017-01-02T11:00Z', before.folder)
  await after.send({ client: 'c' })
  assert.is((await after.service.status()).tally.accepted, 3)
  await after.service.stop()
})

test.run()
