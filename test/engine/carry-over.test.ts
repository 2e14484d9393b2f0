import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { spansOf } from '../../src/engine/carry-over.js'

test('in every window, the span that stands is the best state of the last few', () => {
  const history = fc.uniqueArray(fc.record({ window: fc.integer({ min: -10, max: 30 }), state: fc.nat(9) }), {
    selector: ({ window }) => window,
  })
  fc.assert(
    fc.property(history, fc.integer({ min: 1, max: 12 }), (states, days) => {
      const spans = spansOf(
        states.toSorted((a, b) => a.window - b.window),
        days,
        Math.max,
      )
      for (let window = -12; window < 45; window++) {
        const alive = states
          .filter((each) => each.window <= window && window < each.window + days)
          .map(({ state }) => state)
        const standing = spans.filter(({ from, until }) => from <= window && window < until).map(({ state }) => state)
        assert.equal(standing, alive.length > 0 ? [Math.max(...alive)] : [])
      }
    }),
    { seed: 7, numRuns: 500 },
  )
})

test.run()
