import { parquetReadObjects } from 'hyparquet'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import {
  clients,
  computed,
  days,
  each,
  envelope,
  field,
  items,
  max,
  mean,
  pings,
  quantiles,
  ratio,
  sum,
  summarize,
  TestDriver,
  weeks,
} from '../../src/index.js'
import { mainPing } from '../support/main-pings.js'

const seconds = field.integer('payload.info.subsessionLength')
const version = field.text('application.version')
const addon = each(field.entries('environment.addons.activeAddons', field.text('type')))
const tableOf = (changes) =>
  summarize({ name: 'mine', reads: [{ type: 'main' }], measures: { n: pings() }, ...changes })

async function after(topology, records, look = (driver) => driver.rows('mine')) {
  const driver = await TestDriver.start(topology, { now: '2017-01-10' })
  try {
    for (const record of records) await driver.send(...[record].flat())
    return await look(driver)
  } finally {
    await driver.close()
  }
}

const MISTAKES = [
  [{ period: days(28) }, 'days(28) is one day; for a rolling span use clients({ days })'],
  [{ period: weeks({ openfor: 1 }) }, 'weeks() has no property openfor; did you mean openFor?'],
  [{ period: days }, 'period must be days() or weeks()'],
  [{ groupBy: { version } }, 'summarize() has no property groupBy; use one of name, about,'],
  [{ reads: 'main' }, 'reads must list kinds of ping'],
  [{ reads: [{ type: 'main', application: 'Firefox' }] }, 'a kind of ping has no property application'],
  [{ reads: [{ type: 'mine', app: 'org.example.app' }] }, "are Glean's, so they need format: 'glean'"],
  [{ by: ['version'] }, 'by must name its keys'],
  [{ by: version }, 'by must name its keys'],
  [
    { by: { version: 'application.version' } },
    "key version must be a value, such as field.text('application.version')",
  ],
  [{ by: { country: envelope.contry } }, 'key country must be a value'],
  [{ by: { id: field.items('ids', field.text()) } }, 'key id cannot be a field.items(); use each()'],
  [{ by: { id: each(version) } }, 'the list of each() cannot be a field.text()'],
  [{ by: { addon } }, 'key addon would be a list or an object; pick a part of it with computed()'],
  [{ by: { a: computed(addon, String), b: each(field.items('b', field.text())) } }, 'the items of only one list'],
  [{ by: { day: version } }, 'it has a column named day already'],
  [{ by: { 'app version': version } }, 'must be letters, digits and _, not "app version"'],
  [{ where: (ping) => ping.length > 0 }, 'the where of the table must be a value, such as a field'],
  [{ where: version }, 'cannot be a field.text(); use field.flag() or computed()'],
  [{ measures: [pings()] }, 'measures must name at least one'],
  [{ measures: { n: clients } }, 'measure n must be a call such as pings()'],
  [{ measures: { n: clients(28) } }, 'clients() takes its options in an object, as in { days: 28 }'],
  [{ measures: { n: clients({ day: 28 }) } }, 'measure n has no property day; did you mean days?'],
  [{ measures: { n: clients({ days: 30 }) }, period: weeks() }, 'must make 1 to 1000 whole weeks, not 30'],
  [{ measures: { n: sum(seconds, { days: 7 }) } }, 'only pings() and clients() roll'],
  [{ measures: { n: sum(version) } }, 'cannot be a field.text(); use field.number()'],
  [{ measures: { n: sum() } }, 'the value of measure n must be a value'],
  [{ measures: { n: quantiles(seconds, [50, 95]) } }, 'a list of quantiles from 0 to 1'],
  [{ measures: { n: items() } }, 'some key or condition must use each()'],
  [{ measures: { hours: pings(), n: ratio('hour', 'hours') } }, 'no column hour to divide; did you mean hours?'],
  [{ measures: { n: ratio(pings(), clients()) } }, 'must name two other measures'],
  [{ measures: { n: clients() }, per: 'ping' }, "so leave out per: 'ping'"],
  [{ measures: { n: pings({ type: 'crash' }) }, newest: true }, 'cannot have a type of its own'],
  [{ file: 'json' }, 'file must be csv or parquet or none'],
]

test('a mistake in a definition is refused, with the table and what to do', () => {
  for (const [changes, words] of MISTAKES) {
    assert.throws(
      () => tableOf(changes),
      ({ message }) => assert.match(message, /^table mine cannot be used: /) ?? assert.match(message, words) ?? true,
      words,
    )
  }
})

test('a computed value of the wrong type is named with its ping', async () => {
  for (const [changes, words] of [
    [{ where: computed(seconds, (length) => length) }, 'a condition must be true, false or null, not the number 3600'],
    [{ measures: { n: sum(computed(version, String)) } }, 'measure n must be a number or null, not the string 50.0'],
  ])
    assert.match(await after(tableOf(changes), [mainPing('2017-01-02')]).catch(String), words)
})

test('a description says which columns add up, and over which keys', () => {
  const measures = { n: pings(), users: clients(), mean: mean(seconds), most: max(seconds), each: ratio('n', 'users') }
  const kindsOf = (changes) => {
    const { columns } = tableOf({ measures, ...changes }).tables[0].description
    return Object.values(columns).map(({ kind, addsUpOver = [] }) => [kind, ...addsUpOver].join(' '))
  }
  assert.equal(kindsOf({ by: { version } }), ['sum', 'distinct', 'ratio', 'max', 'other'])
  assert.equal(kindsOf({ by: { version }, newest: true }), ['sum', 'sum', 'ratio', 'max', 'ratio'])
  const by = { version, addon: computed(addon, ([id]) => id) }
  assert.equal(kindsOf({ by }), ['distinct version', 'distinct', 'other', 'max', 'other'])
})

test('a Parquet file has its window as a date, and a type for each column', async () => {
  const topology = tableOf({
    by: { version },
    measures: { n: pings(), median: quantiles(seconds, [0.5]) },
    file: 'parquet',
  })
  const files = await after(topology, [mainPing('2017-01-02')], (driver) => driver.files())
  assert.equal(await parquetReadObjects({ file: new Uint8Array(files['mine/20170102/part-00000.parquet']).buffer }), [
    { day: new Date('2017-01-02'), version: '50.0', n: 1n, median_p50: 3600 },
  ])
})

test("Firefox's events are read by position", async () => {
  const parts = field.object('', { category: field.text(1), method: field.text(2), time: field.integer(0) })
  const event = each(field.items('payload.events.parent', parts))
  const parent = [[5, 'search', 'go', 'bar'], [9, 'search', 'go', null, null, { a: 'b' }], [7, 'tabs'], 'odd']
  const topology = tableOf({
    by: { category: computed(event, ({ category }) => category), method: computed(event, ({ method }) => method) },
    measures: { n: items(), last: max(computed(event, ({ time }) => time)) },
  })
  assert.equal(await after(topology, [{ ...mainPing('2017-01-02'), payload: { events: { parent } } }]), [
    { day: '20170102', category: 'search', method: 'go', n: 2, last: 9 },
    { day: '20170102', category: 'tabs', method: 'unknown', n: 1, last: 7 },
  ])
})

test('an application id matches its namespace, which is the app of its pings', async () => {
  const reads = [{ format: 'glean', app: 'org.Example.my_app', type: 'baseline' }, { type: 'main' }]
  const glean = (app) => [{ client_info: { client_id: 'c' } }, { uri: `/submit/${app}/baseline/1/${app}` }]
  const records = [mainPing('2017-01-10'), glean('org-example-my-app'), glean('org-example-other')]
  assert.equal(await after(tableOf({ reads, by: { app: envelope.app } }), records), [
    { day: '20170110', app: 'Firefox', n: 1 },
    { day: '20170110', app: 'org-example-my-app', n: 1 },
  ])
})

test('a ping with no client id counts, once, only where a state is kept for each ping', async () => {
  const [anonymous, named] = [mainPing('2017-01-02', { client: undefined }), mainPing('2017-01-02')]
  const perClient = tableOf({ name: 'others' })
  const look = async (driver) => [driver.counts, await driver.rows('mine'), await driver.rows('others')]
  assert.equal(await after([tableOf({ per: 'ping' }), perClient], [anonymous, anonymous, named], look), [
    { read: 3, accepted: 2, duplicates: 1, ignored: 0, rejected: 0 },
    [{ day: '20170102', n: 2 }],
    [{ day: '20170102', n: 1 }],
  ])
  assert.is(await after(perClient, [anonymous], ({ counts }) => counts.rejected), 1)
})

test.run()
