import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { MICROS_PER_DAY as DAY } from '../../src/api/time.js'
import { NEVER } from '../../src/engine/expiry.js'
import { advanceClock, type InputTime, observeTimes } from '../../src/engine/watermark.js'
import { seeded } from '../support/seeded.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)

const START: InputTime = { watermark: NEVER, recent: [], strays: [] }

/** Each ping is from another client, unless `client` is given. */
const observe = (before, times, { client = undefined, now = 0, reached = NEVER } = {}) =>
  observeTimes(before, { times, clients: times.map((_, index) => client ?? index) }, now, reached)

const BEGUN = observe(START, upTo(100))
const monthsAhead = (count) => Array(count).fill(200 * DAY)

test('it is the median of the last 15 pings, and never moves back', () => {
  assert.is(BEGUN.watermark, 93)
  assert.is(observe(BEGUN, upTo(20)).watermark, 93)
})

test('a stray ping cannot move it, even as the very first', () => {
  assert.is(observe(observe(START, [1e15], { client: 99 }), upTo(15)).watermark, 8)
})

test('no eight pings move it by more than a week, at any place in the input', () => {
  const stray = fc.record({ at: fc.nat(40), time: fc.oneof(fc.nat(60), fc.nat(2000)) })
  fc.assert(
    fc.property(fc.array(stray, { minLength: 8, maxLength: 8 }), fc.nat(40), (strays, ordinary) => {
      const times = upTo(ordinary)
      for (const { at, time } of strays) times.splice(at, 0, time * DAY)
      assert.ok(observe(BEGUN, times).watermark <= 100 + 7 * DAY)
    }),
    seeded(500),
  )
})

test('strays move it once they are from ten clients, are a hundred, or have kept coming for an hour', () => {
  const after = (...given: Parameters<typeof observe>) => observe(...given).watermark
  assert.equal([after(BEGUN, monthsAhead(9)), after(BEGUN, monthsAhead(10))], [93, 200 * DAY])
  const client = 1
  assert.equal([after(BEGUN, monthsAhead(99), { client }), after(BEGUN, monthsAhead(100), { client })], [93, 200 * DAY])
  const nine = observe(BEGUN, monthsAhead(9), { client })
  assert.is(after(nine, monthsAhead(1), { client, now: 3599e6 }), 93)
  assert.is(after(nine, monthsAhead(1), { client, now: 3600e6 }), 200 * DAY)
})

test('the watermark of one client that pings twice a day keeps up with the clock, before and after its first crowd', () => {
  let input = START
  let clock = { watermark: NEVER, isGuess: false, quietAt: null }
  for (const now of upTo(12).map((ping) => (ping * DAY) / 2)) {
    input = observe(input, [now], { client: 1, now })
    for (const at of [now, now + DAY / 2 - 1])
      clock = advanceClock(clock, { at, inputs: [input], idle: [true], heardAt: now })
    assert.ok(clock.watermark >= now + DAY / 2 - 3600e6, `at ${now / DAY} days`)
  }
  assert.not(clock.isGuess)
})

test('strays among ordinary pings never add up to a crowd', () => {
  const mixed = upTo(50).flatMap(() => [...monthsAhead(9), 100])
  assert.is(observe(BEGUN, mixed).watermark, 100)
})

test('pings are no strays where the other inputs have already been', () => {
  assert.is(observe(BEGUN, monthsAhead(8), { client: 1, reached: 199 * DAY }).watermark, 200 * DAY)
})

test('when idle it stays a minute behind the clock, for the uploads that are stamped and not yet stored', () => {
  const inputs = [{ ...START, watermark: 900e6 }]
  const before = { watermark: 900e6, isGuess: false, quietAt: 0 }
  assert.is(advanceClock(before, { at: 1000e6, inputs, idle: [true], heardAt: 0 }).watermark, 940e6)
})

test.run()
