import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { csv, days, defineTopology, groupTable, run } from '../../src/index.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const clients = groupTable({ name: 'clients', by: [], sums: ['n'], contributes: () => [[{}, { n: 1 }]] })

function dailyClients(isOutputBroken) {
  function files({ name, rows }) {
    if (isOutputBroken) throw new Error('the output is broken')
    return [
      csv(
        `clients/${name}.csv`,
        ['n'],
        rows(clients).map(({ value }) => value),
      ),
    ]
  }
  return defineTopology({
    name: 'clients',
    reads: [{ type: 'main' }],
    fields: {},
    period: days(),
    state: 'boolean',
    fold: () => true,
    tables: [clients],
    outputs: [{ name: 'clients', period: days(), reads: [clients], files }],
  })
}

/** Enough pings to move the watermark, which is the median of the last 15. */
const crowdAt = (at) => Array.from({ length: 15 }, (_, n) => mainPing(at, { client: `crowd-${n}` }))

/** A state and an output folder, after a run over one client's ping of January 2nd. */
async function afterFirstRun() {
  const [state, out] = [join(scratch(), 'state'), scratch()]
  const runOn = (pings, { isOutputBroken = false, ...options } = {}) =>
    run({ inputs: [linesFile(pings)], state, out, threads: 1, topology: [dailyClients(isOutputBroken)], ...options })
  await runOn([mainPing('2017-01-02', { client: 'first' })])
  return { runOn, file: join(out, 'clients/20170102.csv') }
}

for (const [harm, doHarm] of [
  ['missing', (file) => rmSync(file)],
  ['altered', (file) => writeFileSync(file, 'n\n99\n')],
]) {
  test(`a window is not sealed while its file is ${harm}, so its rows are still there to write it from`, async () => {
    const { runOn, file } = await afterFirstRun()
    doHarm(file)
    const { errors } = await runOn(crowdAt('2017-02-20'), { retention: 10, isOutputBroken: true })
    assert.match(errors.join(), 'output clients failed on window 20170102')

    await runOn([], { retention: 10 })
    assert.is(readFileSync(file, 'utf8'), 'n\n1\n')
  })
}

for (const retention of [365, Number.POSITIVE_INFINITY]) {
  test(`a retention of ${retention} reopens the windows that were sealed empty, and no other`, async () => {
    const { runOn, file } = await afterFirstRun()
    await runOn(crowdAt('2017-04-20'), { retention: 10 })
    // The second is within 28 days of a document whose id has expired, so it may be a duplicate.
    const pings = ['2017-01-02', '2017-01-30', '2016-11-01', '2017-03-01'].map((at) => mainPing(at))
    assert.equal((await runOn(pings)).rejectedBy, { late: 4 })
    const { accepted, rejectedBy } = await runOn([...pings, pings[3]], { retention })
    assert.equal({ accepted, rejectedBy }, { accepted: 2, rejectedBy: { late: 2 } })
    for (const day of ['20161101', '20170102', '20170301'])
      assert.is(readFileSync(file.replace('20170102', day), 'utf8'), 'n\n1\n')
  })
}

test('a window that was filled after a reopening stays sealed at the next', async () => {
  const { runOn, file } = await afterFirstRun()
  await runOn(crowdAt('2017-04-20'), { retention: 10 })
  await runOn([mainPing('2017-03-01', { client: 'a' })], { retention: 365 })
  await runOn([], { retention: 10 })
  const { rejectedBy } = await runOn([mainPing('2017-03-01', { client: 'b' })], { retention: 365 })
  assert.equal(rejectedBy, { late: 1 })
  assert.is(readFileSync(file.replace('20170102', '20170301'), 'utf8'), 'n\n1\n')
})

test('a ping for a window that was sealed beside a withheld one is late after the retention is raised', async () => {
  const { runOn, file } = await afterFirstRun()
  await runOn([mainPing('2017-01-05', { client: 'a' })])
  rmSync(file)
  await runOn(crowdAt('2017-02-20'), { retention: 10, isOutputBroken: true })
  const { rejectedBy } = await runOn([mainPing('2017-01-05', { client: 'b' })], { retention: 365 })
  assert.equal(rejectedBy, { late: 1 })
  assert.is(readFileSync(file.replace('20170102', '20170105'), 'utf8'), 'n\n1\n')
})

test('eight stray pings at the end of one run make none of the next late', async () => {
  const { runOn } = await afterFirstRun()
  const strays = crowdAt('2017-09-01').slice(0, 8)
  await runOn([...crowdAt('2017-01-03'), ...strays], { retention: 10 })
  assert.equal((await runOn(crowdAt('2017-01-04'), { retention: 10 })).rejectedBy, {})
})

test.run()
