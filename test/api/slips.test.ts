import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { days, defineTopology, field, groupTable, run, TestDriver } from '../../src/index.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const topologyOf = (changes) =>
  defineTopology({
    name: 'mine',
    reads: [{ type: 'main' }],
    fields: { length: field.integer('payload.info.subsessionLength') },
    period: days(),
    state: { type: 'record', name: 'Kept', fields: [{ name: 'n', type: 'long' }] },
    fold: ({ n } = { n: 0 }, { length }) => ({ n: n + length }),
    tables: [groupTable({ name: 'mine', by: [], sums: ['n'], contributes: ({ n }) => [[{}, { n }]] })],
    ...changes,
  })

const pings = [1, 2].map((length) => mainPing('2017-01-02', { length }))

async function driven(topology, options = {}) {
  const driver = await TestDriver.start(topology, { now: '2017-01-10', ...options })
  for (const ping of pings) await driver.send(ping)
  return driver
}

test('a run warns once of each slip in a topology, and goes on', async () => {
  const named = (name, changes) => topologyOf({ name, tables: [{ ...topologyOf().tables[0], name }], ...changes })
  const topology = [
    named('sound'),
    named('long', { period: days(28), carryover: {} }),
    named('boolean', { carryOver: { windows: 2, prefer: (a, b) => a.n > b.n } }),
    named('lossy', { fold: () => ({ n: 1, seen: true }) }),
  ]
  const said = []
  const options = { inputs: [linesFile(pings)], out: scratch(), tables: [], topology, commitSize: 1 }
  const { errors } = await run({ ...options, onNotice: (notice) => said.push(notice) })
  assert.equal(errors, [])
  assert.equal(
    said.filter((notice) => notice.startsWith('topology ')).map((notice) => notice.split(/[,;] /)[0]),
    [
      'topology long: a topology has no property carryover',
      'topology long: days(28) is one day',
      'topology boolean: prefer() gave false',
      'topology lossy: its state has seen',
    ],
  )
})

test('the test driver warns of the same slips', async () => {
  const warned = []
  const note = ({ message }) => warned.push(message)
  process.on('warning', note)
  await (await driven(topologyOf({ carryover: {}, fold: () => ({ n: 1, seen: true }) }))).close()
  process.off('warning', note)
  assert.match(warned[0], 'did you mean carryOver?')
  assert.match(warned[1], 'its state has seen, which is lost at each commit')
})

test('a driver that shuffles fails a fold that depends on the order of pings', async () => {
  const driver = await driven(topologyOf({ fold: (_kept, { length }) => ({ n: length }) }), { shuffle: true })
  const words =
    'with the pings backwards in one commit, table mine has {"day":"20170102","n":1} in place of {"day":"20170102","n":2}'
  assert.match(await driver.rows('mine').catch(String), words)
  await driver.close()
})

test('a driver that shuffles fails a fold that depends on the commits, if only at its close', async () => {
  const fold = ({ count = 0 } = {}) => Object.defineProperty({ n: count + 1 }, 'count', { value: count + 1 })
  const driver = await driven(topologyOf({ fold }), { shuffle: true })
  assert.match(await driver.close().catch(String), '"n":2} in place of')
})

test('a driver that shuffles passes a sound topology, with copies that differ, late pings and expiry', async () => {
  const driver = await driven(topologyOf(), { now: '2017-01-02T12:00Z', retention: 2, shuffle: true })
  await driver.send(mainPing('2017-01-02', { length: 50, document: pings[0].document_id }))
  await driver.advanceTo('2017-01-20')
  await driver.send(mainPing('2017-01-02', { length: 60 }))
  await driver.send(mainPing('2017-01-20', { length: 4 }))
  assert.equal(await driver.rows('mine'), [{ day: '20170120', n: 4 }])
  await driver.close()
})

test.run()
