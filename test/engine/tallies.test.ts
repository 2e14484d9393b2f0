import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { bucketOf } from '../../src/api/tally.js'
import { days, defineTopology, field, groupTable } from '../../src/index.js'
import { inCommits, tablesAfter } from '../support/commits.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

test('a bucket is less than 1% from its values, and is its own bucket', () => {
  const size = fc.oneof(fc.double({ min: 1e-9, max: 1e19, noNaN: true }), fc.integer({ min: 1, max: 100_000 }))
  const property = fc.property(size, fc.constantFrom(1, -1), (size, sign) => {
    const bucket = bucketOf(sign * size)
    assert.ok(Math.abs(bucket - sign * size) < size / 100)
    assert.is(bucketOf(bucket), bucket)
  })
  fc.assert(property, seeded(5000))
  for (let integer = 0; integer <= 100; integer++) assert.is(bucketOf(integer), integer)
})

test('the commonest text leads, or the least on a tie, as clients change theirs and leave', async () => {
  const topology = defineTopology({
    name: 'locales',
    reads: [{ type: 'main' }],
    fields: { locale: field.text('environment.settings.locale') },
    period: days(),
    state: 'string',
    fold: (kept = '', { locale }) => (locale > kept ? locale : kept),
    tables: [
      groupTable({
        name: 'locales',
        by: [],
        sums: ['n'],
        tallies: { locale: 'commonest' },
        contributes: (locale) => [[{}, { n: 1 }, { locale: [[locale, 1]] }]],
        value: (_sums, { locale: [[locale, n]] }) => ({ locale, n }),
        schema: { type: 'map', values: ['string', 'long'] },
      }),
    ],
  })
  const visit = fc.record({ client: fc.constantFrom(...'abcdef'), locale: fc.constantFrom('d:e', 'f\u0000r', 'p"l') })
  const cases = fc.array(visit, { minLength: 8, maxLength: 15 }).chain((some) => {
    const visits = [...some, { client: 'stays', locale: 'p"l' }]
    const requests = ['a', 'b'].map((client) => deletionRequest('2017-01-01', client))
    return fc.tuple(
      fc.constant(visits),
      inCommits([...visits.map((each) => mainPing('2017-01-01', each)), ...requests]),
    )
  })
  const property = fc.asyncProperty(cases, async ([visits, commits]) => {
    const kept = visits.filter(({ client }) => client > 'b').sort((a, b) => a.locale.localeCompare(b.locale))
    const locales = [...new Map(kept.map(({ client, locale }) => [client, locale])).values()].sort()
    const counted = locales.map((locale) => ({ locale, n: locales.filter((each) => each === locale).length }))
    const [leader] = counted.sort((a, b) => b.n - a.n)
    assert.equal((await tablesAfter([topology], commits)).locales, [{ day: '2017-01-01', ...leader }])
  })
  await fc.assert(property, seeded(8))
})

test.run()
