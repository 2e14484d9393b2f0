import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { blockSchemaOf } from '../../src/decode/block-schema.js'
import { DecodePool } from '../../src/decode/decode-pool.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { splitGroupId } from '../../src/engine/keys.js'
import { Mistakes } from '../../src/engine/mistakes.js'
import { NEVER_REOPENED } from '../../src/engine/reopening.js'
import { Store } from '../../src/state/store.js'
import { FoldTask } from '../../src/tasks/fold-task.js'
import { Problems } from '../../src/tasks/problems.js'
import { commit, FIRST_CHECKPOINT } from '../../src/tasks/task.js'
import { builtInTopologies } from '../../topologies/index.js'
import { mainPing } from '../support/main-pings.js'
import { scratch } from '../support/scratch.js'

const topologies = builtInTopologies()
const sealedThrough = Number.NEGATIVE_INFINITY

/** A fold task on a store of its own, whose messages are copied as between threads. */
async function startTask() {
  const store = await Store.open(scratch())
  const task = await FoldTask.open({ topologies, problems: new Problems(() => {}) }, FIRST_CHECKPOINT, store)
  const written = []
  const send = async (input, forward = () => {}) => {
    const batch = store.begin()
    written.length = 0
    const transaction = {
      ...batch,
      put: (key, value) => {
        written.push({ key, value })
        batch.put(key, value)
      },
      published: new Set(topologies.flatMap(({ tables }) => tables)),
      publish: ({ table }) => written.push({ table: table.name }),
      maxRowBytes: 1e6,
      mistakes: new Mistakes(),
      commit: () => batch.write({}),
    }
    return structuredClone(
      await commit(task, structuredClone({ ...input, sealedThrough, reopening: NEVER_REOPENED }), transaction, forward),
    )
  }
  while (task.isSweepDue(sealedThrough)) await send({ kind: 'sweep' })
  return { task, store, send, written }
}

async function blocksOf(...pings) {
  const records = pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)), origin: 'test' }))
  const [{ blocks }] = await new DecodePool({ topologies, limits: DEFAULT_LIMITS, threads: 0 }).decode(records)
  return { kind: 'blocks', blocks: [{ ...blocks.get(0), schema: blockSchemaOf(topologies) }] }
}

test('a fold task needs nothing but its store, and messages that a thread can pass', async () => {
  const { task, store, send } = await startTask()
  const input = await blocksOf(mainPing('2017-01-02', { client: 'ann' }), mainPing('2017-01-02', { client: 'bob' }))
  const { deltas } = await send(input)
  const clients = [...deltas].filter(([id]) => splitGroupId(id).table === 'reporting-clients')
  assert.equal(
    clients.map(([, sums]) => sums),
    [[2]],
  )
  assert.is((await send(input)).deltas.size, 0)
  assert.equal(task.checkpoint.tally, { accepted: 2, duplicates: 2, ignored: 0, rejected: {} })
  await store.close()
})

test('a commit that fails changes nothing, and its task has failed', async () => {
  const { task, store, send } = await startTask()
  const refuse = () => Promise.reject(new Error('refused'))
  assert.is(await send(await blocksOf(mainPing('2017-01-02')), refuse).catch(({ message }) => message), 'refused')
  assert.is(task.state, 'failed')
  assert.is(await store.get('c\u0000client'), undefined)
  assert.throws(() => task.moveTo('running'), /cannot go from failed to running/)
  await store.close()
})

test('a ping publishes only the rows that it changes', async () => {
  const { store, send, written } = await startTask()
  const tablesAfter = async (at, addons) => {
    await send(await blocksOf(mainPing(at, { addons })))
    return written.flatMap(({ table }) => table ?? []).sort()
  }
  assert.equal(await tablesAfter('2017-01-02T01:00Z', ['a']), ['addon-aggregates', 'client-profiles', 'client-weeks'])
  assert.equal(await tablesAfter('2017-01-02T02:00Z', ['a']), ['client-weeks'])
  assert.equal(await tablesAfter('2017-01-09', ['a']), ['addon-aggregates', 'client-weeks'])
  assert.equal(await tablesAfter('2017-01-09T01:00Z', ['b']), ['addon-aggregates', 'client-profiles', 'client-weeks'])
  await store.close()
})

test('what most pings write of a profile does not grow with its history', async () => {
  const { store, send, written } = await startTask()
  const sizes = []
  for (let day = 0; day < 7 * 30; day += 3.5) {
    await send(await blocksOf(mainPing(Date.UTC(2017, 0, 1, 24 * day), { addons: ['a', 'b'] })))
    const own = written.filter(({ key }) => key?.includes('top-addons'))
    sizes.push(own.reduce((sum, { value }) => sum + value.length, 0))
  }
  const withSixWeeks = sizes[10]
  assert.ok(sizes.filter((size) => size > 1.1 * withSixWeeks).length <= 30 / 4, String(sizes))
  await store.close()
})

test.run()
