import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { validateTopology } from '../../src/engine/validate.js'
import { clientTable, csv, days, defineTopology, field, groupTable, TestDriver, times, weeks } from '../../src/index.js'
import { builtInTopologies } from '../../topologies/index.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'

const totals = (contributes) => groupTable({ name: 'totals', by: ['all'], sums: ['sum'], contributes })
const lengths = (changes = {}) =>
  defineTopology({
    name: 'lengths',
    reads: [{ type: 'main' }],
    fields: { length: field.integer('payload.info.subsessionLength') },
    period: weeks(),
    state: 'long',
    fold: (sum = 0, ping) => sum + ping.length,
    tables: [totals((sum) => [[{ all: 'all' }, { sum }]])],
    ...changes,
  })

async function failureOf(topology) {
  const driver = await TestDriver.start([topology, ...builtInTopologies()], { now: '2020-01-01' })
  const message = await driver.send(mainPing('2017-01-02', { document: 'doc' })).then(
    () => '',
    (error) => error.message,
  )
  assert.is((await driver.rows('churn')).length, 1)
  assert.equal(await driver.rows('totals'), [])
  await driver.close()
  return message
}

test('sums beyond 2^53 are exact, so a retraction leaves no residue', async () => {
  const squares = lengths({ tables: [totals((sum) => [[{ all: 'all' }, { sum: times(sum, sum) }]])] })
  const driver = await TestDriver.start(squares, { now: '2020-01-01' })
  await driver.send(mainPing('2017-01-02', { client: 'huge', length: 2 ** 31 + 1 }))
  await driver.send(mainPing('2017-01-02', { client: 'small', length: 3 }))
  assert.is((await driver.rows('totals'))[0].sum, String((2n ** 31n + 1n) ** 2n + 9n))
  await driver.send(deletionRequest('2017-01-03', 'huge'))
  assert.is((await driver.rows('totals'))[0].sum, 9)
  await driver.close()
})

test('a record that turns null leaves its table and its file', async () => {
  const brief = clientTable({ name: 'brief', schema: 'long', record: (sum) => (sum < 10 ? sum : null) })
  const files = ({ rows }) => [
    csv(
      'brief.csv',
      ['client_id'],
      rows(brief).map(({ key }) => key),
    ),
  ]
  const outputs = [{ name: 'brief', period: weeks(), reads: [brief], files }]
  const driver = await TestDriver.start(lengths({ tables: [brief], outputs }), { now: '2020-01-01' })
  for (const client of ['leaves', 'stays']) await driver.send(mainPing('2017-01-02', { client, length: 6 }))
  assert.equal(await driver.files(), { 'brief.csv': 'client_id\nleaves\nstays\n' })

  await driver.send(mainPing('2017-01-03', { client: 'leaves', length: 6 }))
  assert.equal(
    (await driver.rows('brief')).map(({ client_id }) => client_id),
    ['stays'],
  )
  assert.equal(await driver.files(), { 'brief.csv': 'client_id\nstays\n' })
  await driver.close()
})

test('a mistake at run time names the topology and the record, and harms no other table', async () => {
  const mistakes = [
    [{ fold: (_sum, ping) => ping.missing.length }, /Cannot read properties of undefined/],
    [{ fold: () => {} }, /must return the new state/],
    [{ fold: () => 'text', tables: [totals(() => [])] }, /invalid "long"/],
    [{ windows: (ping) => [ping.day] }, /not the first day of a week/],
    [{ tables: [totals(() => [[{ all: null }, { sum: 1 }]])] }, /column all of table totals must be a string/],
    [{ tables: [totals(() => [[{ all: '' }, { sum: 0.5 }]])] }, /sum sum of table totals must be an integer/],
  ]
  for (const [changes, cause] of mistakes) {
    const message = await failureOf(lengths(changes))
    assert.match(message, 'topology lengths failed on document "doc" of client "client": ')
    assert.match(message.replaceAll('\\"', '"'), cause)
  }
})

test('a mistake in the definition is found before any ping', () => {
  const output = { name: 'out', period: weeks(), reads: [], files: () => [] }
  const mistakes = [
    [{ name: '../up' }, /lower-case letters/],
    [{ name: 'churn' }, /already a topology named churn/],
    [{ reads: ['main'] }, /must be like/],
    [{ fields: { length: 'payload.length' } }, /must come from field/],
    [{ fields: { day: field.text('day') } }, /every ping has a day/],
    [{ state: 'integer' }, /not valid Avro/],
    [{ period: weeks }, /must be days\(\) or weeks\(\)/],
    [{ tables: [clientTable({ name: 'deltas', schema: 'long', record: () => 1 })] }, /topic of its own/],
    [{ tables: [clientTable({ name: 'last', carried: true, schema: 'long', record: () => 1 })] }, /needs carryOver/],
    [{ outputs: [{ ...output, period: days() }] }, /shorter period/],
    [{ period: weeks({ openFor: 3 }), outputs: [output] }, /same openFor/],
    [{ outputs: [{ ...output, reads: [totals(() => [])] }] }, /not among/],
  ]
  for (const [changes, cause] of mistakes)
    assert.throws(() => validateTopology(lengths(changes), builtInTopologies()), cause)
})

test('the built-in topologies pass the checks that a user topology must', () => {
  const topologies = builtInTopologies()
  for (const [at, topology] of topologies.entries())
    assert.not.throws(() => validateTopology(topology, topologies.slice(0, at)))
})

test.run()
