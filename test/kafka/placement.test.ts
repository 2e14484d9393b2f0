import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { days } from '../../src/api/period.js'
import { partitionOfText } from '../../src/runtime/kafka/blocks.js'
import { windowNamed } from '../../src/runtime/kafka/table-topics.js'
import { seeded } from '../support/seeded.js'

test('clients are placed by FNV-1a, which stored state depends on', () => {
  // The published test vectors of the 32-bit hash.
  assert.is(partitionOfText('a', 1000), (0xe40c292c >>> 8) % 1000)
  assert.is(partitionOfText('foobar', 1000), (0xbf9cf968 >>> 8) % 1000)
})

test('the name of any window gives its first day back', () => {
  const property = fc.property(fc.integer({ min: -3_999_999, max: 3_999_999 }), (day) => {
    assert.is(windowNamed(days().nameOf(day)), day)
    assert.is(windowNamed(`${days().nameOf(day)}-${days().nameOf(day + 6)}`), day)
  })
  fc.assert(property, seeded(500))
})

test.run()
