import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NEVER } from '../../src/engine/expiry.js'
import { advanceClock, IdlenessDetector } from '../../src/engine/watermark.js'
import { NO_MARK } from '../../src/runtime/kafka/progress.js'

const NOW = 1e15
const START = { watermark: NEVER, quietAt: null }
const at = (...watermarks) => watermarks.map((watermark) => ({ ...NO_MARK, watermark }))
const few = (...recent) => ({ ...NO_MARK, recent })
const step = (clock, inputs, idle, now, heardAt = 0) => advanceClock(clock, { at: now, inputs, idle, heardAt })

test('the watermark is the least of the inputs that are not silent', () => {
  assert.is(step(START, at(10, 30, 20), [false, false, false], NOW).watermark, 10)
  assert.is(step(START, at(10, 30, 20), [true, false, false], NOW).watermark, 20)
  assert.is(step(START, at(NEVER, 30), [false, false], NOW).watermark, NEVER)
})

test('it never moves back, nor past the present', () => {
  assert.is(step({ watermark: 25, quietAt: 5 }, at(10), [false], NOW).watermark, 25)
  assert.is(step(START, at(NOW + 9), [false], NOW).watermark, NOW)
  assert.is(step({ watermark: 25, quietAt: NOW + 9 }, at(10), [true], NOW).watermark, 25)
})

test('in silence it moves on from the furthest input at the speed of the clock, until one speaks', () => {
  const quiet = step(START, at(10, 30), [true, true], NOW)
  assert.is(quiet.watermark, 30)
  const later = step(quiet, at(10, 30), [true, true], NOW + 7)
  assert.is(later.watermark, 37)
  const heard = step(later, at(10, 30), [true, false], NOW + 100, NOW + 99)
  assert.is(step(heard, at(10, 30), [true, true], NOW + 200, NOW + 99).watermark, 37)
})

test('a pause is not added to the pings that end it, even if they are all read at once', () => {
  const quiet = step(START, at(10), [true], NOW)
  assert.equal(step(quiet, at(50), [true], NOW + 1000, NOW + 999), { watermark: 50, quietAt: NOW + 1000 })
})

test('records that prove not to be pings do not interrupt a silence', () => {
  const unread = step(step(START, at(10), [true], NOW), at(10), [false], NOW + 5)
  assert.is(unread.watermark, 10)
  assert.is(step(unread, at(10), [true], NOW + 7).watermark, 17)
})

test('a few pings start it only in silence, and a stray fresh one never does', () => {
  assert.is(step(START, [few(10, 20), few(30)], [true, true], NOW).watermark, 20)
  assert.is(step(START, [few(10), few(NOW)], [true, true], NOW).watermark, 10)
  assert.is(step(START, [few(10), few()], [true, true], NOW).watermark, 10)
  assert.is(step(START, [few(NOW - 5), few()], [true, true], NOW).watermark, NEVER)
  assert.is(step(START, [...at(10), few(NOW)], [true, true], NOW).watermark, 10)
})

/** The first input has pings up to `watermark` at each look. The second has none, and is read to `offset` of `end`. */
function watching() {
  const silence = new IdlenessDetector(10, 0)
  return async (now, watermark, offset, end) => {
    silence.hear(0, now)
    const inputs = [
      { ...NO_MARK, watermark },
      { ...NO_MARK, offset },
    ]
    return advanceClock(START, await silence.snapshot(inputs, now, async () => [0, end])).watermark
  }
}

test('an input without pings is silent only once it has been idle long enough, and is read to its end', async () => {
  const look = watching()
  assert.equal([await look(9, 1, 0, 0), await look(10, 2, 0, 5), await look(11, 3, 5, 5)], [NEVER, NEVER, 3])
})

test('an input that is never at its end lets the watermark go only as far as when it had the end now read', async () => {
  const look = watching()
  const watermarks = [
    await look(20, 1, 0, 5),
    await look(21, 2, 4, 6),
    await look(22, 3, 5, 7),
    await look(23, 4, 7, 8),
  ]
  assert.equal(watermarks, [NEVER, NEVER, 1, 3])
})

test.run()
