import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NEVER } from '../../src/engine/expiry.js'
import { NO_MARK } from '../../src/kafka/progress.js'
import { advance } from '../../src/kafka/stages/fold-clock.js'

const NOW = 1e15
const START = { watermark: NEVER, quietAt: null }
const at = (...watermarks) => watermarks.map((watermark) => ({ ...NO_MARK, watermark }))
const few = (...recent) => ({ ...NO_MARK, recent })

test('the watermark is the least of the inputs that are not silent', () => {
  assert.is(advance(START, at(10, 30, 20), [false, false, false], NOW).watermark, 10)
  assert.is(advance(START, at(10, 30, 20), [true, false, false], NOW).watermark, 20)
  assert.is(advance(START, at(NEVER, 30), [false, false], NOW).watermark, NEVER)
})

test('it never moves back, nor past the present', () => {
  assert.is(advance({ watermark: 25, quietAt: 5 }, at(10), [false], NOW).watermark, 25)
  assert.is(advance(START, at(NOW + 9), [false], NOW).watermark, NOW)
  assert.is(advance({ watermark: 25, quietAt: NOW + 9 }, at(10), [true], NOW).watermark, 25)
})

test('in silence it moves on from the furthest input at the speed of the clock, until one speaks', () => {
  const quiet = advance(START, at(10, 30), [true, true], NOW)
  assert.is(quiet.watermark, 30)
  const later = advance(quiet, at(10, 30), [true, true], NOW + 7)
  assert.is(later.watermark, 37)
  const heard = advance(later, at(10, 30), [true, false], NOW + 100)
  assert.is(advance(heard, at(10, 30), [true, true], NOW + 200).watermark, 37)
})

test('a few pings start it only in silence, and a stray fresh one never does', () => {
  assert.is(advance(START, [few(10, 20), few(30)], [true, true], NOW).watermark, 20)
  assert.is(advance(START, [few(10), few(NOW)], [true, true], NOW).watermark, 10)
  assert.is(advance(START, [few(10), few()], [true, true], NOW).watermark, 10)
  assert.is(advance(START, [few(NOW - 5), few()], [true, true], NOW).watermark, NEVER)
  assert.is(advance(START, [...at(10), few(NOW)], [true, true], NOW).watermark, 10)
})

test.run()
