import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { assign } from '../../src/runtime/kafka/group/assignor.js'
import { STAGES, taskName } from '../../src/runtime/kafka/progress.js'
import { seeded } from '../support/seeded.js'

function shares(claims, partitions, inputs = partitions) {
  const full = Object.entries(claims).map(([id, claim]) => [id, { running: [], stored: [], inputs, ...claim }])
  return Object.fromEntries([...assign(new Map(full), partitions)].map(([id, tasks]) => [id, tasks.map(taskName)]))
}

const asClaims = (before) => Object.fromEntries(Object.entries(before).map(([id, running]) => [id, { running }]))
const sizes = fc.tuple(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9 }))
const newcomers = (count) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`member-${index}`, {}]))

test('each task has one owner, and each stage is shared evenly, whatever the members claim', () => {
  const names = fc.subarray(
    STAGES.flatMap((stage) => [0, 1, 2, 3, 20].map((partition) => taskName({ stage, partition }))),
  )
  const claims = fc.array(fc.record({ running: names, stored: names }), { minLength: 1, maxLength: 6 })
  const property = fc.property(claims, sizes, (all, [, partitions, inputs]) => {
    const result = Object.values(shares({ ...all }, partitions, inputs))
    assert.equal([result.flat().length, new Set(result.flat()).size], Array(2).fill(inputs + 2 * partitions + 1))
    for (const stage of STAGES) {
      const counts = result.map((tasks) => tasks.filter((name) => name.startsWith(stage)).length)
      assert.ok(Math.max(...counts) - Math.min(...counts) <= 1)
    }
  })
  fc.assert(property, seeded(300))
})

test('a member that joins takes tasks from the others, and none moves between them', () => {
  const property = fc.property(sizes, ([members, partitions, inputs]) => {
    const before = shares(newcomers(members), partitions, inputs)
    const { added, ...after } = shares({ added: {}, ...asClaims(before) }, partitions, inputs)
    for (const [id, tasks] of Object.entries(after)) for (const task of tasks) assert.ok(before[id].includes(task))
  })
  fc.assert(property, seeded(300))
})

test('when a member leaves, only its tasks move', () => {
  const property = fc.property(sizes, ([members, partitions, inputs]) => {
    const { gone, ...before } = shares({ gone: {}, ...newcomers(members) }, partitions, inputs)
    const after = shares(asClaims(before), partitions, inputs)
    for (const [id, tasks] of Object.entries(before)) for (const task of tasks) assert.ok(after[id].includes(task))
  })
  fc.assert(property, seeded(300))
})

test('a restarted member gets back the tasks whose state it has', () => {
  const everything = ['fold-0', 'fold-1', 'fold-2', 'fold-3']
  const { back } = shares(
    { back: { stored: ['fold-0', 'fold-1'] }, stayed: { running: everything, stored: everything } },
    4,
  )
  assert.equal(back.filter((name) => name.startsWith('fold')).sort(), ['fold-0', 'fold-1'])
})

test.run()
