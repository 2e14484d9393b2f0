import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate, generateLines } from '../../src/apps/generate/generate.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { countsOf } from '../../src/engine/counts.js'
import { run } from '../../src/run.js'
import { EMPTY_BATCH } from '../../src/runtime/embedded/runtime.js'
import { builtInTopologies } from '../../topologies/index.js'
import { Decoder } from '../support/decoder.js'
import { tableDigests } from '../support/outputs.js'
import { openRuntime } from '../support/runtime.js'
import { scratch } from '../support/scratch.js'

const topologies = builtInTopologies()
const decoder = new Decoder(topologies, DEFAULT_LIMITS)

/** Every row of every table after committing `pings` in batches of the given sizes, used in turn. */
async function tablesAfter(pings, sizes) {
  const engine = await openRuntime(scratch(), topologies)
  for (let from = 0, turn = 0; from < pings.length; turn++) {
    const until = from + sizes[turn % sizes.length]
    await engine.commit([{ ...EMPTY_BATCH, pings: pings.slice(from, until) }])
    await engine.foldShuffleLog()
    from = until
  }
  const tables = {}
  for (const table of topologies.flatMap(({ tables }) => tables)) {
    tables[table.name] = await engine.tables.rows(table, -Infinity, Infinity).toArray()
  }
  await engine.close()
  return { tables, counts: countsOf(engine.progress) }
}

const dirtyPings = (seed) =>
  decoder.decode(
    [...generateLines({ clients: 12, days: 230, seed, dirty: true })].map((bytes) => ({ bytes, origin: 'test' })),
  ).pings
const commitSizes = fc.array(fc.integer({ min: 5, max: 120 }), { minLength: 1, maxLength: 4 })

test('the tables and the counts do not depend on the size of commits', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(1000), commitSizes, async (seed, sizes) => {
      const pings = dirtyPings(seed)
      const atOnce = await tablesAfter(pings, [pings.length])
      assert.ok(atOnce.tables.churn.length > 0)
      assert.equal(await tablesAfter(pings, sizes), atOnce)
    }),
    { seed: 3, numRuns: 4, endOnFailure: true },
  )
})

test('the tables do not depend on the order of pings that are not duplicates', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(1000), commitSizes, async (seed, sizes) => {
      const pings = [...new Map(dirtyPings(seed).map((ping) => [`${ping.clientId} ${ping.documentId}`, ping])).values()]
      const [shuffled] = fc.sample(fc.shuffledSubarray(pings, { minLength: pings.length }), { seed, numRuns: 1 })
      const inOrder = await tablesAfter(pings, [pings.length])
      // The running table of a week that only a deleted client reported in is spelled out, or not, by their order.
      const reported = new Set(inOrder.tables['reporting-clients'].map(({ window }) => window))
      const settled = ({ tables }) => ({
        ...tables,
        'locale-addons': tables['locale-addons'].filter(({ window }) => reported.has(window)),
      })
      assert.equal(settled(await tablesAfter(shuffled, sizes)), settled(inOrder))
    }),
    { seed: 4, numRuns: 4, endOnFailure: true },
  )
})

test('the files do not depend on the number of threads', async () => {
  // Large enough for three threads to be started.
  const { pings, bytes } = await generate(scratch(), { clients: 40, seed: 5, dirty: true, size: 'full' })
  assert.ok(bytes > 24 << 20)
  const results = []
  for (const threads of [1, 2, 3]) {
    const out = join(scratch(), 'out')
    const { accepted, duplicates, ignored, rejected } = await run({
      inputs: [pings],
      out,
      threads,
      minInstalls: 1,
      commitSize: 100 * threads,
    })
    results.push({ files: tableDigests(out), accepted, duplicates, ignored, rejected })
  }
  assert.equal(results[1], results[0])
  assert.equal(results[2], results[0])
})

test.run()
