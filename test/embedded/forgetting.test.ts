import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generateLines } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { builtInTopologies } from '../../topologies/index.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { deadLettersIn, entriesOfState, linesFile, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const places = (more = {}) => ({
  out: join(scratch(), 'out'),
  state: join(scratch(), 'state'),
  minInstalls: 1,
  ...more,
})
const runOn = (records, options) => run({ inputs: [linesFile(records)], ...options })
const mentions = async (state, text) =>
  (await entriesOfState(state)).filter(([key, value]) => key.includes(text) || value.includes(text))
const crowdAt = (at) => Array.from({ length: 15 }, (_, n) => mainPing(at, { client: `crowd-${n}` }))

test('a deletion request leaves only its mark, and the files of a state that never met the client', async () => {
  const lines = [...generateLines({ clients: 60, seed: 31 })].map(String)
  const senderOf = (app) => JSON.parse(lines.find((line) => line.includes(`"name":"${app}"`))).clientId
  const leaving = [senderOf('Firefox'), senderOf('Fennec')]
  const [kept, never] = [places(), places()]
  await runOn(lines, kept)
  await runOn(
    leaving.map((client) => deletionRequest('2017-03-01', client)),
    kept,
  )
  await runOn(
    lines.filter((line) => !leaving.some((client) => line.includes(client))),
    never,
  )

  assert.equal(tableDigests(kept.out), tableDigests(never.out))
  for (const client_id of leaving) {
    assert.is((await mentions(kept.state, client_id)).length, 1)
    const report = await readState(kept.state, builtInTopologies(), ({ client }) => client(client_id))
    assert.equal(report, { client_id, deleted: true, documents: [], tables: {} })
  }
})

test('without a state, a run that holds the deletion removes the files that the last one wrote for the client', async () => {
  const { out } = places()
  const pings = [mainPing('2017-01-02', { addons: ['a'] })]
  await runOn(pings, { out })
  assert.is(Object.keys(tableDigests(out)).length, 7)
  await runOn([...pings, deletionRequest('2017-01-03', 'client')], { out })
  assert.equal(tableDigests(out), {})
})

test('with a short retention, run by run, the files are those of an unlimited run, and the state stops growing', async () => {
  const lines = [...generateLines({ clients: 25, days: 300, seed: 32 })]
  const [bounded, unlimited] = [places({ retention: 3, history: 0 }), places()]
  await runOn(lines, unlimited)
  const step = Math.ceil(lines.length / 8)
  for (let from = 0; from < lines.length; from += step) await runOn(lines.slice(from, from + step), bounded)
  assert.equal(tableDigests(bounded.out), tableDigests(unlimited.out))

  const bytesOf = async ({ state }) =>
    (await entriesOfState(state))
      .filter(([key]) => !key.startsWith('ledger'))
      .reduce((sum, [key, value]) => sum + key.length + value.length, 0)
  assert.ok((await bytesOf(bounded)) < (await bytesOf(unlimited)) / 2)
})

test('a client is forgotten altogether 27 weeks after retention, but a deleted one is not', async () => {
  const options = places({ retention: 7, history: 0 })
  await runOn(
    [mainPing('2017-01-02', { client: 'quiet', addons: ['rare'] }), deletionRequest('2017-01-02', 'gone')],
    options,
  )
  await runOn(crowdAt('2017-07-05'), options)
  assert.ok((await mentions(options.state, 'quiet')).length > 0)
  await runOn(crowdAt('2017-07-17'), options)
  assert.equal([...(await mentions(options.state, 'quiet')), ...(await mentions(options.state, 'rare'))], [])
  assert.is((await runOn([mainPing('2017-07-17', { client: 'gone' })], options)).ignored, 1)
})

test('within retention a ping corrects its window; beyond it the ping is late, and a deletion still counts', async () => {
  const options = places({ retention: 10 })
  const goals = (week) => readFileSync(join(options.out, `addon_okrs/addon-okrs-${week}.csv`), 'utf8')
  await runOn([mainPing('2017-01-02', { client: 'first' }), ...crowdAt('2017-01-20')], options)
  const sealed = goals('20170101-20170107')

  const result = await runOn(
    [mainPing('2017-01-09T23:59Z'), mainPing('2017-01-10'), deletionRequest('2017-01-03', 'first')],
    options,
  )
  assert.equal([result.accepted, deadLettersIn(options.out).map(({ reason }) => reason)], [2, ['late']])
  assert.match(goals('20170108-20170114'), '2017-01-10,release,1,')
  assert.is(goals('20170101-20170107'), sealed)
})

test.run()
