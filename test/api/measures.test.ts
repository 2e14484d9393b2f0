// Every measure, against its definition worked out from the pings alone.
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import {
  clients,
  commonest,
  computed,
  days,
  each,
  envelope,
  field,
  isoDate,
  items,
  max,
  mean,
  min,
  pings,
  quantiles,
  ratio,
  sum,
  summarize,
  weeks,
} from '../../src/index.js'
import { inCommits, tablesAfter } from '../support/commits.js'
import { dayOf } from '../support/main-pings.js'
import { seeded } from '../support/seeded.js'

const SUNDAY = dayOf('2017-01-01')
const LAST = 20
const DELETED = ['c', 'd']

const visit = fc.record({
  day: fc.nat(LAST),
  hour: fc.nat(1),
  client: fc.constantFrom(...'aabbcde'),
  type: fc.constantFrom('main', 'main', 'crash'),
  country: fc.constantFrom('DE', 'FR', null),
  whole: fc.option(fc.oneof(fc.integer({ min: -5, max: 5 }), fc.maxSafeInteger())),
  cents: fc.option(fc.integer({ min: -1e8, max: 1e8 })),
  flagged: fc.option(fc.boolean()),
  tags: fc.array(fc.constantFrom('x', 'y', 'z\u0000'), { maxLength: 3 }),
})

const recordOf = ({ day, hour = 0, client, type, country, id, cents, ...payload }) => ({
  submission_timestamp: `${isoDate(SUNDAY + day)}T0${hour}:00:00Z`,
  document_id: id,
  metadata: { geo: { country } },
  type,
  clientId: client,
  payload: { ...payload, price: cents === null ? null : cents / 100 },
})

/** Visits that must count, and commits that also hold copies, and the pings and requests of deleted clients. */
const histories = fc.array(visit, { minLength: 20, maxLength: 40 }).chain((some) => {
  const last = { ...some[0], day: LAST, client: 'a', type: 'main' }
  const visits = [...some, last].map((each, at) => ({ ...each, id: `document-${100 + at}` }))
  const requests = DELETED.map((client) => ({
    day: LAST,
    client,
    type: 'deletion-request',
    id: 'request',
    cents: null,
  }))
  const records = [...visits, ...visits.slice(0, 3), ...requests].map(recordOf)
  return fc.tuple(fc.constant(visits.filter(({ client }) => !DELETED.includes(client))), inCommits(records))
})

const [whole, price, flagged] = [
  field.integer('payload.whole'),
  field.number('payload.price'),
  field.flag('payload.flagged'),
]
const tag = each(field.items('payload.tags', field.text()))

const measuresFor = (step, newest) => ({
  n: pings(),
  users: clients(),
  flagged_users: clients({ where: flagged }),
  users2: clients({ days: 2 * step }),
  flagged_users5: clients({ days: 5 * step, where: flagged }),
  tags: items(),
  xs: pings({ where: computed(tag, (name) => name === 'x') }),
  total: sum(whole),
  price: mean(price),
  least: min(price),
  most: max(whole, { where: flagged }),
  cost: quantiles(price, [0, 0.5, 0.9, 1]),
  common: commonest(tag),
  each: ratio('n', 'flagged_users', { times: 10 }),
  ...(!newest && { n3: pings({ days: 3 * step }), crashes: pings({ type: 'crash' }) }),
})

const KEYS = {
  country: { by: { country: envelope.country }, of: ({ country, tags }) => [[country ?? 'unknown', tags]] },
  tag: {
    by: { tag },
    where: computed(envelope.country, (country) => country === 'DE'),
    of: ({ tags }) => [...new Set(tags)].map((key) => [key, tags.filter((name) => name === key)]),
  },
}
const variants = Object.keys(KEYS).flatMap((key) =>
  [days(), weeks()].flatMap((period) =>
    [false, true].map((newest) => ({ name: `${key}-${period.unit}-${newest}`, key, period, newest })),
  ),
)
const topologies = variants.map(({ name, key, period, newest }) =>
  summarize({
    name,
    reads: [{ type: 'main' }],
    period,
    newest,
    by: KEYS[key].by,
    where: KEYS[key].where,
    measures: measuresFor(period.days, newest),
  }),
)

const present = (values) => values.filter((value) => value !== null)
const distinct = (visits) => new Set(visits.map(({ client }) => client)).size
const count = (values, wanted) => values.filter((value) => value === wanted).length

function expectedRow(visits, { key, period, newest }, first, wanted) {
  const within = (windows, type = 'main') => {
    const until = first + period.days
    const own = visits.filter(
      (each) => each.type === type && each.day < until && each.day >= until - windows * period.days,
    )
    const passing = own.filter(({ country }) => !KEYS[key].where || country === 'DE')
    passing.sort((a, b) => a.day - b.day || a.hour - b.hour || a.id.localeCompare(b.id))
    const counting = newest ? [...new Map(passing.map((each) => [each.client, each])).values()] : passing
    return counting.flatMap((each) =>
      KEYS[key].of(each).flatMap(([name, tags]) => (name === wanted ? { ...each, tags } : [])),
    )
  }
  const now = within(1)
  const cents = present(now.map((each) => each.cents)).sort((a, b) => a - b)
  const priceSum = cents.reduce((a, b) => a + b, 0) / 100
  const most = present(now.filter((each) => each.flagged).map((each) => each.whole))
  const tags = now.flatMap((each) => each.tags).sort()
  const total = present(now.map((each) => each.whole)).reduce((a, b) => a + BigInt(b), 0n)
  const flaggedUsers = distinct(now.filter((each) => each.flagged))
  const quantile = (percent) =>
    cents.length > 0 ? cents[Math.max(Math.ceil((percent * cents.length) / 100), 1) - 1] / 100 : null
  return {
    n: now.length,
    users: distinct(now),
    flagged_users: flaggedUsers,
    users2: distinct(within(2)),
    flagged_users5: distinct(within(5).filter((each) => each.flagged)),
    tags: tags.length,
    xs: now.filter((each) => each.tags.includes('x')).length,
    total: Number.isSafeInteger(Number(total)) ? Number(total) : total,
    price: cents.length > 0 ? priceSum / cents.length : null,
    price_sum: priceSum,
    price_count: cents.length,
    least: quantile(0),
    most: most.length > 0 ? Math.max(...most) : null,
    ...Object.fromEntries([0, 50, 90, 100].map((percent) => [`cost_p${percent}`, quantile(percent)])),
    common: tags.toSorted((a, b) => count(tags, b) - count(tags, a))[0] ?? null,
    each: flaggedUsers > 0 ? (10 * now.length) / flaggedUsers : null,
    ...(!newest && { n3: within(3).length, crashes: within(1, 'crash').length }),
  }
}

function expectedRows(visits, variant) {
  const rows = []
  for (let first = 0; first <= LAST; first += variant.period.days) {
    for (const wanted of ['DE', 'FR', 'unknown', 'x', 'y', 'z\u0000']) {
      const row = expectedRow(visits, variant, first, wanted)
      if (Object.values(row).some(Boolean)) rows.push({ day: isoDate(SUNDAY + first), [variant.key]: wanted, ...row })
    }
  }
  return rows
}

/** Puts the exact quantiles in place of those that are within 1% of them. */
function withExactQuantiles(row, exact = {}) {
  const isClose = (name) =>
    name.startsWith('cost_') && row[name] !== null && Math.abs(row[name] - exact[name]) <= Math.abs(exact[name]) / 100
  return Object.fromEntries(Object.keys(row).map((name) => [name, isClose(name) ? exact[name] : row[name]]))
}

test('every measure is right for any order of pings and any commits, and a deletion takes its client out', async () => {
  const property = fc.asyncProperty(histories, async ([visits, commits]) => {
    const tables = await tablesAfter(topologies, commits)
    for (const variant of variants) {
      const expected = expectedRows(visits, variant)
      assert.equal(
        tables[variant.name].map((row, at) => withExactQuantiles(row, expected[at])),
        expected,
        variant.name,
      )
    }
  })
  await fc.assert(property, { ...seeded(4), endOnFailure: true })
})

test.run()
