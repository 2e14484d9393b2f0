// Time belongs in a benchmark. Here the cost of a lopsided input is measured in the bytes that it reads and writes.
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { builtInTopologies } from '../../topologies/index.js'
import { mainPing } from '../support/main-pings.js'
import { openRuntime } from '../support/runtime.js'
import { scratch } from '../support/scratch.js'

const PINGS_IN_A_COMMIT = 1000
const topologies = builtInTopologies()
const some = (count, make) => Array.from({ length: count }, (_, n) => make(n))

async function fold(pings, tableName) {
  const engine = await openRuntime(scratch(), topologies)
  const { store } = engine
  const [getMany, begin] = [store.getMany.bind(store), store.begin.bind(store)]
  let bytes = 0
  store.getMany = async (keys) => {
    const values = await getMany(keys)
    for (const value of values) bytes += value?.length ?? 0
    return values
  }
  store.begin = () => {
    const batch = begin()
    const close = () => {
      bytes += batch.bytes
      batch.close()
    }
    return Object.create(batch, { close: { value: close } })
  }

  for (let from = 0; from < pings.length; from += PINGS_IN_A_COMMIT) {
    const records = pings
      .slice(from, from + PINGS_IN_A_COMMIT)
      .map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)), origin: 'test' }))
    await engine.commit(await engine.decode(records))
  }
  const table = topologies.flatMap(({ tables }) => tables).find(({ name }) => name === tableName)
  const values = await engine.tables
    .rows(table, -Infinity, Infinity)
    .map(({ value }) => value)
    .toArray()
  await engine.close()
  return { bytes, values }
}

async function inProportion(count, pingsFor, tableName) {
  const [tenth, whole] = [await fold(pingsFor(count / 10), tableName), await fold(pingsFor(count), tableName)]
  assert.ok(whole.bytes < 12 * tenth.bytes, `${whole.bytes} bytes against ${tenth.bytes} for a tenth`)
  return whole.values
}

test('one client with 100,000 pings', async () => {
  const pingsFor = (count) => some(count, () => mainPing('2017-01-02', { length: 172_800, addons: ['a'] }))
  const [cohort] = await inProportion(100_000, pingsFor, 'churn')
  assert.equal([cohort.usage_hours, cohort.sum_squared_usage_hours], [4_800_000, 4_800_000 ** 2])
})

test('a ping with 5,000 add-ons', async () => {
  const pingsFor = (count) => [mainPing('2017-01-02', { addons: some(count, (n) => `addon-${n}@example.org`) })]
  assert.is((await inProportion(5000, pingsFor, 'addon-aggregates'))[0].rows[0].count, 5000)
})

test('a locale of its own for every client', async () => {
  const pingsFor = (count) =>
    some(count, (n) => mainPing('2017-01-02', { client: `${n}`, locale: `l${n}`, addons: ['a'] }))
  assert.is((await inProportion(20_000, pingsFor, 'locale-addons')).length, 20_000)
})

test.run()
