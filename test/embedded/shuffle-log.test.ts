import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generateLines } from '../../src/apps/generate/generate.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { countsOf } from '../../src/engine/counts.js'
import { run } from '../../src/run.js'
import { builtInTopologies } from '../../topologies/index.js'
import { folderWith } from '../sources/reading.js'
import { Decoder } from '../support/decoder.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { tableDigests } from '../support/outputs.js'
import { openRuntime } from '../support/runtime.js'
import { scratch } from '../support/scratch.js'

const topologies = builtInTopologies()
const decoder = new Decoder(topologies, DEFAULT_LIMITS)
const open = (folder, options = {}) => openRuntime(folder, topologies, options)
const decode = (lines) => decoder.decode(lines.map((line) => ({ bytes: Buffer.from(line), origin: 'test' })))
const linesOf = (pings) => pings.map((ping) => JSON.stringify(ping))

async function closeWithTables(engine) {
  const tables = {}
  for (const table of topologies.flatMap(({ tables }) => tables)) {
    tables[table.name] = await engine.tables.rows(table, -Infinity, Infinity).toArray()
  }
  await engine.close()
  return { tables, counts: countsOf(engine.progress) }
}

async function foldedAtOnce(lines) {
  const engine = await open(scratch())
  await engine.commit(await engine.decode(lines.map((line) => ({ bytes: Buffer.from(line), origin: 'test' }))))
  return closeWithTables(engine)
}

/** Each run is merged from two blocks. */
async function withBacklog(folder, lines, runSize) {
  const engine = await open(folder)
  for (let from = 0; from < lines.length; from += runSize) {
    const some = lines.slice(from, from + runSize)
    await engine.commit([decode(some.slice(0, runSize >> 1)), decode(some.slice(runSize >> 1))])
  }
  return engine
}

test('a backlog gives the tables and counts of one commit, wherever its fold is cut short', async () => {
  const sizes = fc.integer({ min: 10, max: 150 })
  const property = fc.asyncProperty(
    fc.nat(1000),
    sizes,
    sizes,
    fc.nat(100),
    async (seed, runSize, commitSize, stop) => {
      const lines = [...generateLines({ clients: 25, days: 60, seed, dirty: true })]
      const folder = scratch()
      const engine = await withBacklog(folder, lines, runSize)
      const onFolded = (done, total) => {
        if (done >= (total * stop) / 100) throw new Error('stopped')
      }
      assert.is(await engine.foldShuffleLog({ commitSize, onFolded }).catch(({ message }) => message), 'stopped')
      await engine.close()

      const expected = await foldedAtOnce(lines)
      assert.ok(expected.tables.churn.length > 0)
      assert.equal(await closeWithTables(await open(folder)), expected)
      assert.not.ok(existsSync(join(folder, 'backlog')))
    },
  )
  await fc.assert(property, { seed: 5, numRuns: 6, endOnFailure: true })
})

test('a client with too many pings for one commit keeps its order: the first copy counts, and a deletion ends it', async () => {
  const busy = (client) =>
    Array.from({ length: 20_500 }, (_, n) => mainPing('2017-01-02', { client, document: `${n}` }))
  const copy = mainPing('2017-01-02', { client: 'busy', document: '19999', length: 1 })
  const gone = [...busy('gone'), deletionRequest('2017-01-03', 'gone'), mainPing('2017-01-04', { client: 'gone' })]
  const engine = await withBacklog(scratch(), linesOf([...busy('busy'), copy, ...gone]), 15_000)
  await engine.foldShuffleLog()
  const { tables, counts } = await closeWithTables(engine)
  assert.equal(counts, { read: 41_003, accepted: 41_001, duplicates: 1, ignored: 1, rejected: 0 })
  assert.equal(
    tables['client-weeks'].map(({ key, value }) => [key.client_id, value.seconds]),
    [['busy', 20_500 * 3600]],
  )
})

test('a ping may be larger than the chunks that a run is written and read in', async () => {
  const addons = Array.from({ length: 30_000 }, (_, n) => `addon-${n}`)
  const lines = linesOf(
    ['a', 'b', 'c'].map((client) => mainPing('2017-01-02', { client, addons: client === 'b' ? addons : [] })),
  )
  assert.ok(decode(lines).pings[1].byteLength > 512 << 10)
  const engine = await withBacklog(scratch(), lines, 3)
  await engine.foldShuffleLog()
  assert.equal(await closeWithTables(engine), await foldedAtOnce(lines))
})

test('what a stopped run left is folded first and announced, and bytes that no commit recorded do not count', async () => {
  const lines = linesOf([mainPing('2017-01-02'), mainPing('2017-01-03')])
  const folder = scratch()
  await (await withBacklog(folder, lines, 2)).close()
  writeFileSync(join(folder, 'backlog'), 'the start of another run', { flag: 'a' })
  const notices = []
  const engine = await open(folder, { notify: (notice) => notices.push(notice) })
  assert.equal(await closeWithTables(engine), await foldedAtOnce(lines))
  assert.equal(notices, ['An earlier run stopped with 2 pings read and not folded, so those come first.'])
})

test('a backlog that is damaged or cut short is refused in one line, and opens once it is put back', async () => {
  const folder = scratch()
  const file = join(folder, 'backlog')
  await (await withBacklog(folder, linesOf([mainPing('2017-01-02')]), 2)).close()
  const whole = readFileSync(file)
  const refusal = () => open(folder).catch(({ message }) => message)

  writeFileSync(file, whole.with(30, whole[30] ^ 1))
  const advice = `put back a copy of ${file}, or read the inputs again into a new state folder`
  assert.is(await refusal(), `cannot read the state in ${folder}: its backlog is damaged; ${advice}`)
  truncateSync(file, 30)
  assert.is(await refusal(), `cannot read the state in ${folder}: its backlog is cut short; ${advice}`)
  rmSync(file)
  assert.is(await refusal(), `cannot read the state in ${folder}: its backlog is missing; ${advice}`)
  writeFileSync(file, whole)
  assert.is((await closeWithTables(await open(folder))).counts.accepted, 1)
})

test('a backlog that is damaged while its job runs is not folded', async () => {
  const folder = scratch()
  const engine = await withBacklog(folder, linesOf([mainPing('2017-01-02')]), 2)
  const whole = readFileSync(join(folder, 'backlog'))
  writeFileSync(join(folder, 'backlog'), whole.with(30, whole[30] ^ 1))
  assert.match(await engine.foldShuffleLog({}).then(() => 'folded', String), 'its backlog is damaged')
  await engine.close()
})

test('a run folds a backlog that has filled up, and goes on with another', async () => {
  const pings = Array.from({ length: 300 }, (_, n) =>
    mainPing('2017-01-02', { client: `${n % 7}`, document: `${n % 280}` }),
  )
  const inputs = [folderWith(Object.fromEntries(linesOf(pings).map((line, n) => [`${1000 + n}`, `${line}\n`])))]
  const [sorted, direct] = [scratch(), scratch()]
  const totals = new Set()
  const { accepted, duplicates } = await run({
    inputs,
    out: sorted,
    commitSize: 1,
    onFolded: (_, total) => totals.add(total),
  })
  await run({ inputs, out: direct })
  assert.equal([accepted, duplicates, [...totals]], [280, 20, [256, 44]])
  assert.equal(tableDigests(sorted), tableDigests(direct))
})

test.run()
