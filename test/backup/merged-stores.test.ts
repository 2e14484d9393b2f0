// Aggregate tasks that stand at different frontiers, as a cut may find them.
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { addDeltas } from '../../src/engine/aggregate.js'
import { addDelta, contributionsOf } from '../../src/engine/contributions.js'
import { splitGroupId } from '../../src/engine/keys.js'
import { metadataOf } from '../../src/engine/metadata.js'
import { Mistakes } from '../../src/engine/mistakes.js'
import { NOTHING_SEALED } from '../../src/engine/reopening.js'
import { days, defineTopology, groupTable } from '../../src/index.js'
import { MergedStores } from '../../src/runtime/kafka/backup/merged-stores.js'
import { placementFor } from '../../src/runtime/kafka/backup/placement.js'
import { partitionOfText } from '../../src/runtime/kafka/blocks.js'
import { Store } from '../../src/state/store.js'
import { scratch } from '../support/scratch.js'

const TASKS = 3
const common = { reads: [{ type: 'main' }], fields: {}, period: days(), state: 'string', fold: () => '' }
const counting = { by: ['name', 'kind'], sums: ['n'] }
const keyOf = (name) => ({ name, kind: 'a\u0000b' })
const topologies = [
  defineTopology({
    ...common,
    name: 'carrying',
    carryOver: { windows: 5, prefer: (_older, newer) => newer },
    tables: [
      groupTable({ ...counting, name: 'carried', carried: true, contributes: (name) => [[keyOf(name), { n: 1 }]] }),
    ],
  }),
  defineTopology({
    ...common,
    name: 'spanning',
    tables: [
      groupTable({
        ...counting,
        name: 'spanned',
        tallies: { longest: 'max' },
        reach: 4,
        contributes: (name) => [[keyOf(name), { n: 10 }, { longest: [[name.length, 1]] }]],
        spans: (name, window) => [[keyOf(name), { n: 1 }, window, window + 4]],
      }),
    ],
  }),
]
const metadata = { topologies: topologies.map((topology) => metadataOf(topology, null)) }

async function entriesOf(batches) {
  const all = []
  for await (const entries of batches) all.push(...entries)
  return all
}

/** What an aggregate task stores of the groups that it `owns`, once it has heard of this frontier. */
async function aggregated(frontier, owns) {
  const deltas = new Map()
  for (const topology of topologies) {
    for (let at = 0; at < 12; at++) {
      for (const { group, sums } of contributionsOf(topology, [{ window: 100 + (at % 3), state: `name ${at}` }]))
        if (owns(splitGroupId(group).columns)) addDelta(deltas, group, sums)
    }
  }
  const batch = { ...NOTHING_SEALED, deltas, frontiers: new Map(topologies.map(({ name }) => [name, frontier])) }
  const rows = { published: new Set(), maxRowBytes: 1000, mistakes: new Mistakes() }
  const store = await Store.open(scratch())
  await store.atomically(({ put, remove }) => addDeltas(store, topologies, batch, { ...rows, put, remove }))
  return entriesOf(store.scan({ from: 'a', until: 'z' })).finally(() => store.close())
}

const stores = await Promise.all(
  [102, 105, 103].map((frontier, task) => aggregated(frontier, (columns) => partitionOfText(columns, TASKS) === task)),
)

test('every kind of key goes back to the task that its deltas reach', () => {
  const tasksFor = placementFor(metadata, TASKS)
  for (const [task, entries] of stores.entries()) {
    assert.equal([...new Set(entries.map(([key]) => key[0]))], ['f', 'g', 'n', 't'])
    for (const [key] of entries)
      assert.equal(
        tasksFor(key).map(({ partition }) => partition),
        key[0] === 'f' ? [0, 1, 2] : [task],
      )
  }
})

test('merged, they hold what one task would at the furthest frontier', async () => {
  const merged = await MergedStores.with(scratch(), TASKS, async (merged) => {
    for (const [partition, entries] of stores.entries()) await merged.apply({ stage: 'roll-up', partition }, entries)
    await merged.alignFrontiers(metadata)
    return entriesOf((await merged.snapshot({ metadata }, new Map())).entries)
  })
  assert.equal(merged, await aggregated(105, () => true))
})

test.run()
