import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { nameOf } from '../../src/kafka-client/partitions.js'
import { CommitTooLarge } from '../../src/kafka-client/producer.js'
import { CommitSize } from '../../src/runtime/kafka/commit-size.js'
import { lostWrites, nextFootprint, outcomeByProgress, outcomeByWrites } from '../../src/runtime/kafka/footprint.js'
import { NO_MARK, NO_PROGRESS } from '../../src/runtime/kafka/progress.js'
import { CommitOrder } from '../../src/runtime/kafka/stages/commit-order.js'
import { Restart } from '../../src/runtime/kafka/supervisor.js'
import { TaskMemory } from '../../src/runtime/kafka/task-memory.js'

const write = (topic, lastSequence, producerEpoch = 3) => ({ topic, partition: 0, producerEpoch, lastSequence })
const closed = (...args) => ({ ...write(...args), producerId: 7n, firstOffset: undefined })
const open = (...args) => ({ ...closed(...args), firstOffset: 0 })
const statesOf = (...states) => new Map(states.map((state) => [nameOf(state), state]))
const footprint = nextFootprint(nextFootprint(null, 7n, [write('old', 2)]), 7n, [write('a', 9), write('b', 4)])

test('hanging records are committed only if the committed progress names them', () => {
  const hanging = [open('a', 9), open('a', 10), open('a', 9, 4), open('new', 0), { ...open('a', 9), producerId: 8n }]
  assert.equal(
    hanging.map((state) => outcomeByProgress(state, footprint)),
    ['commit', 'abort', 'abort', 'abort', 'abort'],
  )
})

test('a hanging progress record ends as its other records did, and is committed if all of them hang too', () => {
  const outcome = (...states) => outcomeByWrites(footprint, statesOf(closed('old', -1, 9), ...states))
  assert.is(outcome(closed('a', 9)), 'commit')
  assert.is(outcome(open('a', 9), closed('b', -1, 4)), 'abort')
  assert.is(outcome(open('a', 9), open('b', 4)), 'commit')
  assert.is(outcome(open('a', 9), open('b', 3)), 'abort')
  assert.is(outcome(open('a', 9)), undefined)
})

test('a partition that is behind the footprint has lost records, and one that an abort has moved on has not', () => {
  const lost = (...states) => lostWrites(footprint, statesOf(...states)).map(({ topic }) => topic)
  assert.equal(lost(closed('old', 1), closed('a', 50, 2), closed('b', 4)), ['old', 'a'])
  assert.equal(lost(closed('a', -1, 4)), [])
  assert.equal(lostWrites(nextFootprint(null, 7n, [write('a', 2 ** 31 - 1)]), statesOf(open('a', 5))), [])
})

/** Reads blocks, each `[source, commit]` and unmarked without the second, from an offset as a task would. */
async function read(blocks, { offset = 0, commits = [], folded = [] } = {}) {
  const damage = new Set()
  const inputs = commits.map((count) => ({ ...NO_MARK, commits: count }))
  const progress = { ...NO_PROGRESS, inputs, folded, mark: { ...NO_MARK, offset } }
  const lease = { progress, memory: new TaskMemory(), stopForDamage: async (what) => damage.add(what) }
  for (;;) {
    const order = new CommitOrder(lease, { topic: 'deltas', partition: 0 }, 'fold')
    const counted = []
    try {
      for (const [at, [source, commit]] of [...blocks.entries()].slice(offset)) {
        if (await order.admits(at, { source, mark: commit ? { ...NO_MARK, commits: commit } : null })) counted.push(at)
      }
      return { counted, damage: [...damage] }
    } catch (error) {
      assert.instance(error, Restart)
    }
  }
}

test('of a commit that comes twice the later counts, with all its blocks', async () => {
  const blocks = [[0, 1], [0], [1, 1], [0, 2], [0], [0, 2], [0, 3]]
  assert.equal(await read(blocks), { counted: [0, 2, 4, 5, 6], damage: [] })
})

test('a repeat of a commit that has been counted is refused, and like a gap it is damage', async () => {
  assert.equal(await read([[0, 1], [0], [0, 1], [0, 2]], { offset: 1, commits: [1] }), {
    counted: [3],
    damage: ['deltas/0 holds commit 1 of fold-0 twice, and the first has been counted'],
  })
  assert.equal(
    (
      await read([
        [1, 1],
        [1, 3],
      ])
    ).damage,
    ['deltas/0 lacks the commits of fold-1 between 1 and 3'],
  )
})

test('a commit that has been folded in part is not replaced by its repeat', async () => {
  assert.equal(await read([[0], [0, 1], [0], [0, 1]], { folded: [{ offset: 0, checksum: 0, bytes: 90 }] }), {
    counted: [0, 1],
    damage: ['deltas/0 holds commit 1 of fold-0 twice, and the first has been counted'],
  })
})

test('commits shrink below what a quota let through, and grow back without it', () => {
  const size = new CommitSize()
  size.takenBytes = 4000
  size.shrink(new CommitTooLarge(1000, 250))
  assert.ok(size.mostBytes < 1000)
  for (let commits = 0; commits < 50 && size.isBounded; commits++) {
    size.takenBytes = size.mostBytes
    size.grow()
  }
  assert.not(size.isBounded)
})

test.run()
