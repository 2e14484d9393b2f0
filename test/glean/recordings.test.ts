// One profile of Firefox 153 sent both families of ping. It opted out, and opted in again under new client ids.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { TestDriver } from '../../src/test-driver.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../topologies/index.js'
import { realData } from '../support/skip.js'

const data = realData("Glean's recordings")
const TABLES = ['client-weeks', 'client-profiles', 'addon-aggregates', 'addon-okrs', 'android-clients']

const recorded = (name) =>
  readFileSync(join(data, 'glean', name), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
const isDeletion = ({ attributeMap }) => attributeMap.uri.includes('/deletion-request/')

async function tablesOf(records, source) {
  const driver = await TestDriver.start(builtInTopologies({ ...DEFAULT_SETTINGS, source }), { now: '2027-01-01' })
  try {
    for (const record of records) await driver.send(record)
    const tables = {}
    for (const table of TABLES) tables[table] = await driver.rows(table)
    return tables
  } finally {
    await driver.close()
  }
}

if (data) {
  for (const [name, seconds] of [
    ['requests.ndjson', 50 + 39 + 33],
    ['requests-no-input.ndjson', 0],
  ]) {
    test(`until it opts out, both families of ${name} give the same cohort and add-ons`, async () => {
      const records = recorded(`firefox-153/${name}`)
      const before = records.slice(0, records.findIndex(isDeletion))
      const [legacy, glean] = [await tablesOf(before, 'legacy'), await tablesOf(before, 'glean')]
      const [week, ...others] = glean['client-weeks']
      assert.equal(
        [others, week.seconds, week.channel, week.current_version, week.acquisition_period],
        [[], seconds, 'esr-cck-mozilla123', '153.9.0', '2026-12-20'],
      )
      const addonsOf = (tables) => tables['client-profiles'][0].addons.toSorted((a, b) => (a.id < b.id ? -1 : 1))
      assert.equal(
        addonsOf(glean).map(({ id }) => id),
        ['one@pingmill.example', 'uBlock0@raymondhill.net'],
      )
      assert.equal(addonsOf(glean), addonsOf(legacy))
      assert.equal(glean['addon-okrs'], legacy['addon-okrs'])
    })
  }

  test('after it opts out and in again, only the new client counts', async () => {
    const tables = await tablesOf(recorded('firefox-153/requests.ndjson'), 'glean')
    const clients = (table) => tables[table].map(({ client_id }) => client_id.slice(0, 8))
    for (const table of TABLES.slice(0, 3)) assert.equal(clients(table), ['25d00d0f'], table)
    assert.is(tables['client-weeks'][0].seconds, 15)
  })

  test("the Glean book's baseline ping gives an Android row", async () => {
    const payload = readFileSync(join(data, 'glean/android-samples/glean-book.baseline.json'), 'base64')
    const attributeMap = {
      uri: '/submit/org-mozilla-fenix/baseline/1/id',
      submission_timestamp: '2019-03-29T14:00:00Z',
    }
    const [row] = (await tablesOf([{ attributeMap, payload }], 'legacy'))['android-clients']
    assert.equal(
      [row.channel, row.osversion, row.device, row.arch, Number(row.creationdate) / 1000],
      ['nightly', 27, 'Google-Android SDK built f', 'x86', Date.parse('2019-03-29T13:53Z')],
    )
  })
}

test.run()
