import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DayRange } from '../../../src/runtime/kafka/tools/day-range.js'
import { mergePartitions } from '../../../src/runtime/kafka/tools/merge-partitions.js'
import { builtInTopologies } from '../../../topologies/index.js'
import { dayOf } from '../../support/main-pings.js'

/** `sizes` says how many pings each fetch brings, in turn. Each fetch also has one ignored record. */
async function merged(partitions, sizes) {
  let fetches = 0
  async function* fetched(times, partition) {
    const pings = times.map((submitted, offset) => ({ submitted, partition, offset }))
    while (pings.length > 0) {
      const size = sizes[fetches++ % sizes.length]
      yield { pings: pings.splice(0, size), rejected: [], ignored: new Map([['other', 1]]), bytes: 0 }
    }
  }
  const pings = []
  let ignored = 0
  for await (const batch of mergePartitions(partitions.map(fetched))) {
    pings.push(...batch.pings)
    ignored += batch.ignored.get('other') ?? 0
  }
  assert.is(ignored, fetches)
  return pings
}

test('partitions merge by time, each in its own order, however the fetches fall', async () => {
  const partitions = fc.array(fc.array(fc.nat(20), { maxLength: 12 }), { maxLength: 5 })
  const sizes = fc.array(fc.nat(4), { maxLength: 4 }).map((some) => [...some, 1])
  const property = fc.asyncProperty(partitions, sizes, async (times, sizes) => {
    // A ping cannot go before an earlier one of its partition, so it ranks as the latest up to it.
    const rank = ({ partition, offset }) => Math.max(...times[partition].slice(0, offset + 1))
    const all = times.flatMap((own, partition) => own.map((submitted, offset) => ({ submitted, partition, offset })))
    assert.equal(
      await merged(times, sizes),
      all.sort((a, b) => rank(a) - rank(b)),
    )
  })
  await fc.assert(property, { seed: 4, numRuns: 200 })
})

test('a range covers a churn week with its ten days, and a locale week with the 25 before it', () => {
  const covers = (name, from, to) => {
    const topology = builtInTopologies().find(({ outputs }) => outputs.some((output) => output.name === name))
    const output = topology.outputs.find((output) => output.name === name)
    return new DayRange(from && dayOf(from), to && dayOf(to)).covers(topology, output, dayOf('2017-07-02'))
  }
  assert.ok(covers('churn', undefined, undefined))
  assert.ok(covers('churn', '2017-07-02', '2017-07-18'))
  assert.not(covers('churn', '2017-07-02', '2017-07-17'))
  assert.not(covers('churn', '2017-07-03', undefined))
  assert.ok(covers('locale', '2017-01-08', '2017-07-08'))
  assert.not(covers('locale', '2017-01-09', '2017-07-08'))
  assert.not(covers('locale', '2017-01-08', '2017-07-07'))
})

test.run()
