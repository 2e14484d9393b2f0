import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { advanceClock, observeTimes } from '../../src/engine/watermark.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)

const START = { watermark: Number.NEGATIVE_INFINITY, recent: [] }

test('it is the median of the last 15 pings, and never moves back', () => {
  const later = observeTimes(START, upTo(100))
  assert.is(later.watermark, 93)
  assert.is(observeTimes(later, upTo(20)).watermark, 93)
})

test('a stray ping cannot move it, even as the very first', () => {
  assert.is(observeTimes(observeTimes(START, [1e15]), upTo(14)).watermark, 8)
})

test('when idle it stays a minute behind the clock, for the uploads that are stamped and not yet stored', () => {
  const inputs = [{ watermark: 900e6, recent: [] }]
  const clock = advanceClock({ watermark: 900e6, quietAt: 0 }, { at: 1000e6, inputs, idle: [true], heardAt: 0 })
  assert.is(clock.watermark, 940e6)
})

test.run()
