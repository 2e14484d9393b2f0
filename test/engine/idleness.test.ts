import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { MICROS_PER_DAY as DAY } from '../../src/api/time.js'
import { NEVER } from '../../src/engine/expiry.js'
import { advanceClock, holderOf, IdlenessDetector } from '../../src/engine/watermark.js'
import { NO_MARK } from '../../src/runtime/kafka/progress.js'

const NOW = 1e15
const START = { watermark: NEVER, isGuess: false, quietAt: null }
const at = (...watermarks) => watermarks.map((watermark) => ({ ...NO_MARK, watermark }))
const few = (...times) => ({ ...NO_MARK, strays: times.map((time) => ({ time, client: 1, heardAt: NOW })) })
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
  assert.equal(step(quiet, at(50), [true], NOW + 1000, NOW + 999), {
    watermark: 50,
    isGuess: false,
    quietAt: NOW + 1000,
  })
})

test('records that prove not to be pings do not interrupt a silence', () => {
  const unread = step(step(START, at(10), [true], NOW), at(10), [false], NOW + 5)
  assert.is(unread.watermark, 10)
  assert.is(step(unread, at(10), [true], NOW + 7).watermark, 17)
})

test('a few pings give only a guess, which a crowd takes back and a day of silence confirms', () => {
  const guess = step(START, [few(10, 20), few(30)], [true, true], NOW)
  assert.equal([guess.watermark, guess.isGuess], [20, true])
  const live = step(START, [few(NOW - 5), few()], [true, true], NOW)
  assert.equal([live.watermark, live.isGuess], [NOW - 5, true])
  const backfill = step(live, [...at(10), few(NOW - 5)], [true, true], NOW + 1, NOW + 1)
  assert.equal([backfill.watermark, backfill.isGuess], [10, false])
  const nextDay = step(guess, [few(10, 20), few(30)], [true, true], NOW + DAY)
  assert.equal([nextDay.watermark, nextDay.isGuess], [20 + DAY, false])
})

test('strays in several inputs are a crowd together', () => {
  const from = (...clients) => ({
    ...at(10)[0],
    strays: clients.map((client) => ({ time: NOW, client, heardAt: NOW })),
  })
  assert.is(step(START, [from(1, 2, 3, 4, 5), from(6, 7, 8, 9)], [false, false], NOW).watermark, 10)
  assert.is(step(START, [from(1, 2, 3, 4, 5), from(6, 7, 8, 9, 10)], [false, false], NOW).watermark, NOW)
})

test('it does not pass a second clock that is behind the first', () => {
  const quiet = step(START, at(10), [true], NOW)
  assert.is(advanceClock(quiet, { at: NOW + 900, inputs: at(10), idle: [true], heardAt: 0 }, 70).watermark, 70)
})

test('an input holds the watermark if it is not silent, and more than a day behind another', () => {
  const holder = (inputs, idle) => holderOf({ at: NOW, inputs, idle, heardAt: 0 }, 10)
  assert.is(holder(at(11 + DAY, 10), [false, false]), 1)
  assert.is(holder(at(10 + DAY, 10), [false, false]), null)
  assert.is(holder(at(11 + DAY, 10), [false, true]), null)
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
