import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { run } from '../../src/run.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { realData } from '../support/skip.js'
import { assertUsageAgrees, twin, USAGE_TABLES } from './support.js'

async function runOn(inputs, source) {
  const out = scratch()
  const { errors } = await run({ inputs, out, source, tables: USAGE_TABLES })
  assert.equal(errors, [])
  return out
}

const rowsAgreeing = async (inputs, source) => assertUsageAgrees(await runOn(inputs, source), inputs, source)
const data = realData('the usage tables on real pings')

if (referenceAvailable('the usage tables beside the reference')) {
  for (const source of ['legacy', 'glean']) {
    test(`they agree with the reference on 100 days of ${source} pings`, async () => {
      const rows = await rowsAgreeing([twin(source, 80)], source)
      for (const table of USAGE_TABLES) assert.ok(rows[table] > 50, table)
    })
  }

  test('the reference notices one wrong cell', async () => {
    const inputs = [linesFile([mainPing('2017-01-02')])]
    const out = await runOn(inputs, 'legacy')
    const file = join(out, 'active_users/active-users-20170101-20170107.csv')
    writeFileSync(file, readFileSync(file, 'utf8').replace(',1,1,1,', ',1,1,2,'))
    assert.match(await assertUsageAgrees(out, inputs).catch(String), 'active-users: expected')
  })

  const recordings = ['firefox-153/requests', 'firefox-153/requests-no-input', 'sdk-js/requests', 'sdk-python/requests']
  for (const source of data ? ['legacy', 'glean'] : []) {
    test(`they agree with the reference on the recordings, read as ${source}`, async () => {
      const all = recordings.flatMap((name) => readFileSync(join(data, `glean/${name}.ndjson`), 'utf8').split('\n'))
      // Most of the recorded clients end by asking for deletion, which leaves little to compare.
      for (const lines of [all, all.filter((line) => !line.includes('/deletion-request/'))]) {
        const rows = await rowsAgreeing([linesFile(lines)], source)
        if (lines !== all) for (const table of USAGE_TABLES) assert.ok(rows[table] > 0, table)
      }
    })
  }
}

if (data) {
  test("summed by country, active-users has the figures of Mozilla's own test", async () => {
    const folder = join(data, 'bigquery-etl/baseline_active_users_aggregates_v2/test_aggregation')
    const COUNTS = ['daily_users', 'weekly_users', 'monthly_users', 'dau', 'wau', 'mau']
    function byCountry(rows) {
      const sums = {}
      for (const row of rows.filter(({ submission_date }) => submission_date === '2025-06-02'))
        sums[row.country] = COUNTS.map((name, at) => (sums[row.country]?.[at] ?? 0) + Number(row[name]))
      return sums
    }
    const theirs = readFileSync(join(folder, 'expect.yaml'), 'utf8')
      .split(/^- /m)
      .map((entry) => Object.fromEntries([...entry.matchAll(/(\w+): (.*)/g)].map(([, name, value]) => [name, value])))
    const out = await runOn([join(folder, 'pings.ndjson')], 'glean')
    const [header, ...lines] = readFileSync(join(out, 'active_users/active-users-20250601-20250607.csv'), 'utf8')
      .trim()
      .split(/\r?\n/)
      .map((line) => line.split(','))
    const ours = lines.map((cells) => Object.fromEntries(header.map((name, at) => [name, cells[at]])))
    assert.equal(Object.keys(byCountry(theirs)), ['DE', 'US'])
    assert.equal(byCountry(ours), byCountry(theirs))
  })
}

test.run()
