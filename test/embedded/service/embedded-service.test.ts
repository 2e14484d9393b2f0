import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Digester } from '../../../src/apps/dashboard/digest.js'
import { DEFAULT_LIMITS } from '../../../src/decode/records.js'
import { EmbeddedService } from '../../../src/runtime/embedded/service.js'
import { openDestinations } from '../../../src/sinks/destination.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../../topologies/index.js'
import { csvRows, submitPath } from '../../http/support.js'
import { eventually } from '../../support/eventually.js'
import { dayOf, mainPing } from '../../support/main-pings.js'
import {
  deadLettersIn,
  digestsUnder,
  entriesOfState,
  filesUnder,
  manifestOf,
  tableDigests,
} from '../../support/outputs.js'
import { scratch } from '../../support/scratch.js'

const topologies = builtInTopologies({ ...DEFAULT_SETTINGS, minInstalls: 1 })
const DAY_FILE = 'addon_aggregates/v1/submission_date_s3=20170102/part-00000.parquet'
const CHURN_FILE = 'churn/churn-20170101-20170107.by_activity.csv.gz'

/** A service on a manual clock, with the usual retention and grace. */
async function startAt(time, folder = scratch()) {
  const [state, out] = [join(folder, 'state'), join(folder, 'out')]
  let now = Date.parse(time)
  const written = []
  const opening = EmbeddedService.open({
    folder: state,
    topologies,
    destinations: await openDestinations([out]),
    limits: DEFAULT_LIMITS,
    retentionDays: 35,
    graceSeconds: 3600,
    now: () => now * 1000,
    events: {
      log() {},
      committed() {},
      windowWritten: (output) => written.push(output),
      sealing: async () => (await digesting).keep(),
    },
  })
  const digesting = opening.then(({ tables, store }) => Digester.open(topologies, tables, store))
  const service = await opening
  const entryOf = (path) => manifestOf(out).files.find((file) => file.path === path)
  return {
    service,
    folder,
    state,
    out,
    written,
    entryOf,
    listed: (path, revision = 1) => eventually(`${path} is listed`, () => entryOf(path).revision === revision),
    async send(
      given = {},
      { at = new Date(now).toISOString(), body = JSON.stringify(mainPing(at, { addons: ['a'], ...given })) } = {},
    ) {
      await service.submit({
        attributes: { submission_timestamp: at, uri: submitPath(given.document) },
        body: Buffer.from(body),
      })
      await eventually('it is counted', async () => (await service.status()).lagRecords === 0)
    },
    setClock: (later) => (now = Date.parse(later)),
    async waitUntil(later) {
      now = Date.parse(later)
      await eventually('the watermark follows', async () => (await service.status()).watermark >= (now - 60_000) * 1000)
    },
  }
}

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
  const files = digestsUnder(mill.out)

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
  const { weeks } = await (await Digester.open(topologies, mill.service.tables, mill.service.store)).digest({
    watermark: 0,
    sampleSize: 1,
  })
  await mill.service.stop()
  assert.equal(digestsUnder(mill.out), files)
  assert.equal(
    weeks.map(({ window, final, summary }) => [window, final, summary.cells.slice(-2)]),
    [[dayOf('2017-01-01'), true, [1, 3600]]],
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
