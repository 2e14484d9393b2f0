import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { countTimes, NOT_BEGUN } from '../../src/engine/beginning.js'
import { coverageOf, isComplete } from '../../src/engine/coverage.js'
import { days, MICROS_PER_DAY, weeks } from '../../src/index.js'

const SUNDAY = 17167
const at = (day, hour = 0) => (SUNDAY + day + hour / 24) * MICROS_PER_DAY
/** `count` pings on each day from `first` to `last`, spread evenly from ten past `hour` to midnight. */
const traffic = (first, last, count = 100, hour = 0) =>
  Array.from({ length: (last - first + 1) * count }, (_, n) =>
    at(first + Math.floor(n / count), hour + 0.15 + ((n % count) * (23 - hour)) / count),
  )
const input = (times, trimmedAt = null) => countTimes({ ...NOT_BEGUN, trimmedAt }, times)
const beginning = (...times) => coverageOf([input(times.flat())]).beginning

const daily = { name: 'daily', period: days(), reads: [] }
const completeDays = (coverage) => [0, 1, 2, 3, 4].filter((day) => isComplete(coverage, daily, daily, SUNDAY + day))

test('stray pings are no beginning, however they lie', () => {
  assert.is(beginning(traffic(0, 9)), at(0))
  assert.is(beginning(traffic(-90, -90, 8), traffic(0, 9, 10)), at(0))
  assert.is(beginning(traffic(-8, -1, 1), traffic(0, 9, 10)), at(0))
  assert.is(beginning(traffic(-90, -31, 1), traffic(0, 9)), at(0))
  assert.is(beginning(traffic(-1, -1, 5, 23), traffic(0, 9)), at(0))
})

test('a quiet input, a pause and growth do not move the beginning', () => {
  assert.is(beginning(traffic(0, 30, 1)), at(0))
  assert.is(beginning(traffic(0, 2), traffic(20, 29)), at(0))
  assert.is(beginning(traffic(0, 9, 50), traffic(10, 19, 400)), at(0))
})

test('an input that begins during a day does not cover that day', () => {
  assert.equal(completeDays(coverageOf([input([...traffic(0, 0, 80, 5), ...traffic(1, 9)])])), [1, 2, 3, 4])
})

test('a trimmed topic begins where all its partitions do, and an emptied one when it was found so', () => {
  const [early, late] = [traffic(0, 9), traffic(2, 9)]
  assert.equal(completeDays(coverageOf([input(early), input(late)])), [0, 1, 2, 3, 4])
  assert.equal(completeDays(coverageOf([input(early, at(10)), input(late, at(10))])), [3, 4])
  assert.equal(completeDays(coverageOf([input(early), input([], at(3, 12))])), [4])
})

test("a window lacks the pings before its topology was added, those lost on its days, and no other topology's", () => {
  const inputs = [input(traffic(0, 9))]
  assert.equal(completeDays(coverageOf(inputs, [{ daily: at(1, 9) }, { daily: at(0, 9), other: at(4) }])), [2, 3, 4])
  const lost = (kind, subject, day) => ({ kind, subject, count: 1, message: '', days: [SUNDAY + day] })
  const losses = [lost('pings-left-out', 'daily', 1), lost('pings-left-out', 'other', 2), lost('spool-damaged', '', 3)]
  assert.equal(completeDays(coverageOf(inputs, [], losses)), [0, 2, 4])
})

test('a carried table needs every window that it carries over', () => {
  const topology = { name: 'weekly', period: weeks(), carryOver: { windows: 3 } }
  const coverage = coverageOf([input(traffic(0, 30))])
  const complete = (carried) =>
    [0, 7, 14].map((day) => isComplete(coverage, topology, { period: weeks(), reads: [{ carried }] }, SUNDAY + day))
  assert.equal(
    [complete(true), complete(false)],
    [
      [false, false, true],
      [true, true, true],
    ],
  )
})

test('no order, commit size or partitioning changes the coverage, even with more days than are kept', () => {
  const time = fc.integer({ min: 0, max: 300 * 24 }).map((hour) => at(0, hour))
  const commit = fc.tuple(fc.nat(2), fc.array(time, { minLength: 20, maxLength: 80 }))
  const property = fc.property(fc.array(commit, { minLength: 6, maxLength: 12 }), (commits) => {
    const inputs = [NOT_BEGUN, NOT_BEGUN, NOT_BEGUN]
    for (const [partition, times] of commits) inputs[partition] = countTimes(inputs[partition], times)
    assert.equal(coverageOf(inputs), coverageOf([input(commits.flatMap(([, times]) => times).sort())]))
  })
  fc.assert(property, { seed: 1, numRuns: 40 })
})

test.run()
