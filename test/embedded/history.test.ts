import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { days, defineTopology, groupTable, run, TestDriver } from '../../src/index.js'
import { Retention } from '../../src/runtime/common/retention.js'
import { ControlFiles } from '../../src/runtime/embedded/control-files.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { Problems } from '../../src/tasks/problems.js'
import { TableView } from '../../src/tasks/table-view.js'
import { addonAggregates } from '../../topologies/addon-aggregates.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const clients = groupTable({ name: 'clients', by: [], sums: ['n'], contributes: () => [[{}, { n: 1 }]] })
const byClient = groupTable({
  name: 'by-id',
  by: ['client_id'],
  sums: ['n'],
  contributes: (client_id) => [[{ client_id }, { n: 1 }]],
})
const topology = defineTopology({
  name: 'clients',
  reads: [{ type: 'main' }],
  fields: {},
  period: days(),
  state: 'string',
  fold: (_state, ping) => ping.clientId,
  tables: [clients, byClient],
})

/** Enough pings to move the watermark. */
const crowdAt = (at) => Array.from({ length: 15 }, (_, n) => mainPing(at, { client: `crowd-${n}` }))

test('groups outlive their sealing by the history, out of the reach of a deletion, and rows that name a client do not', async () => {
  const driver = await TestDriver.start([topology, addonAggregates({ source: 'legacy', app: 'Firefox' })], {
    now: '2017-01-01T12:00Z',
    retention: 7,
    history: 30,
  })
  const counts = () =>
    Promise.all(
      ['clients', 'addon-okrs', 'by-id', 'addon-aggregates'].map(async (name) => (await driver.rows(name)).length),
    )
  await driver.send(mainPing('2017-01-01T12:00Z', { client: 'a', addons: ['one@addon'] }))
  assert.equal(await counts(), [1, 1, 1, 1])
  await driver.advanceTo('2017-01-20')
  await driver.send(deletionRequest('2017-01-20', 'a'))
  assert.equal(await counts(), [1, 1, 0, 0])

  // The day closes on the 2nd, and is sealed on the 9th.
  await driver.advanceTo('2017-02-07T23:00Z')
  assert.equal(await driver.rows('clients'), [{ day: '20170101', n: 1 }])
  await driver.advanceTo('2017-02-08')
  assert.equal(await driver.rows('clients'), [])
  await driver.close()
})

/** Gives the days that queries list, after checking that the store holds the groups of those and of no other. */
function newState() {
  const [state, out] = [join(scratch(), 'state'), scratch()]
  async function daysAfter(dates, history) {
    const inputs = [linesFile(dates.flatMap(crowdAt))]
    await run({ inputs, state, out, threads: 1, tables: [], topology: [topology], retention: 1, history })
    return readState(state, [topology], async ({ tables, store }) => {
      const listed = [...(await tables.windows(topology)).keys()]
      assert.equal(
        await new TableView(store, [topology])
          .rows(clients, -Infinity, Infinity)
          .map(({ window }) => window)
          .toArray(),
        listed,
      )
      return listed.map((day) => topology.period.nameOf(day).slice(4))
    })
  }
  return { state, daysAfter }
}

test('a new state keeps 400 days, a shorter history applies to a job at once, and a longer brings nothing back', async () => {
  const { daysAfter } = newState()
  assert.equal(await daysAfter(['2017-01-01', '2017-01-05', '2017-01-10', '2017-01-15']), [
    '0101',
    '0105',
    '0110',
    '0115',
  ])
  assert.equal(await daysAfter([], 5), ['0110', '0115'])
  assert.equal(await daysAfter(['2017-01-17']), ['0115', '0117'])
  assert.equal(await daysAfter(['2017-01-22', '2017-01-28'], 400), ['0115', '0117', '0122', '0128'])
})

test('a state that has no record of a history keeps none until it is given one', async () => {
  const { state, daysAfter } = newState()
  await daysAfter(['2017-01-01'])
  rmSync(join(state, 'control'), { recursive: true })
  assert.equal(await daysAfter(['2017-01-05']), ['0105'])
  assert.equal(await daysAfter(['2017-01-10'], 30), ['0105', '0110'])
})

test('a service warns of a shorter history for an hour before it applies', async () => {
  const control = await ControlFiles.open(scratch())
  const clock = { now: 0 }
  const problems = new Problems(() => {})
  const started = async (historyDays) => {
    const history = new Retention(control, { problems, historyDays, now: () => clock.now }, 'history')
    await history.adopt({ isService: true, unrecorded: undefined })
    return history
  }
  await started(undefined)
  const history = await started(4)
  assert.equal([history.days, problems.open.map(({ subject }) => subject)], [400, ['--history']])
  clock.now = 3600e6
  await history.review()
  assert.equal([history.days, problems.open], [4, []])
})

test.run()
