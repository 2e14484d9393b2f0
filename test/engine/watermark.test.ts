import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Watermark } from '../../src/engine/watermark.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)

test('it is the median of the last 15 pings, and never moves back', () => {
  const watermark = new Watermark()
  watermark.observe(upTo(100))
  assert.is(watermark.time, 93)
  watermark.observe(upTo(20))
  assert.is(watermark.time, 93)
})

test('a stray ping cannot move it, even as the very first', () => {
  const watermark = new Watermark()
  watermark.observe([1e15])
  watermark.observe(upTo(14))
  assert.is(watermark.time, 8)
})

test('in silence it moves on from where it stood, and stops at the present', () => {
  const watermark = new Watermark()
  watermark.drift(5, 1000)
  assert.is(watermark.time, Number.NEGATIVE_INFINITY)
  watermark.observe([10, 20, 900])
  watermark.drift(5, 1000)
  assert.is(watermark.time, 25)
  watermark.drift(5000, 1000)
  assert.is(watermark.time, 1000)
})

test.run()
