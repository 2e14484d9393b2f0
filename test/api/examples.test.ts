// The tables of examples/, each against the SQL that DuckDB runs on the same pings, and those that the docs print.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import crashRate from '../../examples/crash-rate.js'
import fleetInventory from '../../examples/fleet-inventory.js'
import sessionLengths from '../../examples/session-lengths.js'
import usersByCountry from '../../examples/users-by-country.js'
import { run } from '../../src/index.js'
import { packageFile } from '../../src/util/files.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf } from '../support/outputs.js'
import { hasPython, python } from '../support/python.js'
import { scratch } from '../support/scratch.js'
import { seeded } from '../support/seeded.js'
import { available } from '../support/skip.js'

const upTo = (count) => fc.constantFrom(...Array(count).keys())
const visit = fc.record({
  minute: fc.noBias(fc.nat(31 * 24 * 60 - 1)),
  client: upTo(40).map((number) => `client-${number}`),
  type: fc.constantFrom('main', 'main', 'main', 'main', 'crash'),
  app: fc.constantFrom('Firefox', 'Firefox', 'Firefox', 'Thunderbird'),
  country: fc.constantFrom('DE', 'DE', 'PL', null),
  version: fc.constantFrom('50.0', '50.0.1'),
  length: fc.option(fc.nat(86_400)),
  addons: fc.dictionary(fc.constantFrom('a@b', 'c@d'), fc.record({ version: fc.constantFrom('1.0', '1.1', null) })),
})
const visits = fc.sample(visit, seeded(700)).map(({ minute, ...given }) => {
  const ping = mainPing(Date.parse('2017-01-01') + minute * 60_000, given)
  ping.environment.partner.partnerId = `machine-${given.client.at(-1)}`
  return ping
})
const requests = ['client-3', 'client-7'].map((client) => deletionRequest('2017-01-20', client))
const input = linesFile([...requests.slice(1), ...visits, ...visits.slice(0, 50), requests[0]])

const PREPARE = `
  create table sent as select json as ping from read_ndjson_objects('${input}');
  create table pings as
    select distinct ping->>'clientId' as client, ping->>'document_id' as id, ping->>'type' as type,
      (ping->>'submission_timestamp')::timestamp as submitted, submitted::date as day,
      coalesce(ping->>'$.metadata.geo.country', 'unknown') as country, ping->>'$.application.version' as version,
      (ping->>'$.payload.info.subsessionLength')::bigint as seconds,
      ping->>'$.environment.partner.partnerId' as machine, ping->'$.environment.addons.activeAddons' as addons
    from sent where (ping->>'$.application.name') = 'Firefox'
      and client not in (select ping->>'clientId' from sent where (ping->>'type') = 'deletion-request');
  create view main as from pings where type = 'main';
  create table days as select unnest(generate_series(min(day), max(day), interval 1 day))::date as today from main;`

const SQL = {
  'users-by-country': `
    select today as day, country, count(distinct client) filter (main.day = today) as dau,
      count(distinct client) filter (main.day > today - 7) as wau, count(distinct client) as mau
    from days join main on main.day between today - 27 and today group by today, country`,
  'session-lengths': `
    select day, version, quantile_disc(seconds, 0.5) as seconds_p50, quantile_disc(seconds, 0.95) as seconds_p95,
      avg(seconds) as mean, sum(seconds) as mean_sum, count(seconds) as mean_count, max(seconds) as longest
    from main where seconds is not null group by all`,
  'crash-rate': `
    select day, version, count(*) filter (type = 'crash') as crashes,
      coalesce(sum(pings.seconds) filter (type = 'main'), 0) as seconds,
      1000 * 3600 * crashes / nullif(sum(pings.seconds) filter (type = 'main'), 0) as per_1000_hours
    from pings where type = 'crash' or pings.seconds is not null group by day, version`,
  'fleet-inventory': `
    with newest as (
      from days join main on day between today - 27 and today
      qualify row_number() over (partition by today, client order by submitted desc, id desc) = 1)
    select today as day, machine, addon.key as addon, coalesce(addon.value->>'version', 'unknown') as version,
      count(*) as profiles
    from newest, json_each(addons) as addon group by all`,
}

const ANSWER = `
import duckdb, json, sys
duckdb.sql(sys.argv[1])
def rows(query):
    found = duckdb.sql(f"from ({query}) order by all")
    return [dict(zip(found.columns, row)) for row in found.fetchall()]
print(json.dumps([rows(query) for query in sys.argv[2:]], default=str))`

if (available(hasPython('duckdb'), 'the examples against SQL', 'DuckDB is not installed')) {
  test("each example's files hold what its SQL gives, and quantiles within 1% of that", async () => {
    const out = scratch()
    await run({
      inputs: [input],
      out,
      tables: [],
      topology: [usersByCountry, sessionLengths, crashRate, fleetInventory],
    })
    const queries = Object.entries(SQL).flatMap(([name, sql]) => {
      const types = name === 'users-by-country' ? '' : ", types = {'version': 'varchar'}"
      return [sql, `from read_csv('${out}/${name}/*.csv', union_by_name = true${types})`]
    })
    const answers = JSON.parse(await python('-c', ANSWER, PREPARE, ...queries))
    for (const name of Object.keys(SQL)) {
      const [expected, written] = answers.splice(0, 2)
      assert.ok(expected.length > 40, name)
      for (const [at, row] of written.entries()) {
        for (const column of Object.keys(row).filter((each) => /_p\d+$/.test(each)))
          if (Math.abs(row[column] - expected[at][column]) <= expected[at][column] / 100)
            row[column] = expected[at][column]
      }
      assert.equal(written, expected, name)
    }
  })
}

test('the first three examples have at most 15 lines after their imports', () => {
  for (const name of Object.keys(SQL).slice(0, 3)) {
    const code = readFileSync(packageFile(`examples/${name}.ts`), 'utf8').split("from 'pingmill'\n")[1]
    assert.ok(code.trim().split('\n').length <= 15, name)
  }
})

const page = readFileSync(packageFile('docs/topologies.md'), 'utf8')
const printed = [...page.matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code)

test('every topology that the docs print writes files with rows, and has no slip', async () => {
  const [folder, out] = [scratch(), scratch()]
  const sources = printed.filter((code) => code.includes('export default'))
  const topology = sources.map((code, at) => {
    writeFileSync(join(folder, `${at}.ts`), code)
    return join(folder, `${at}.ts`)
  })
  const glean = {
    attributeMap: { uri: '/submit/org-example-app/events/1/1', submission_timestamp: '2017-01-02T00:00:00Z' },
    payload: btoa(JSON.stringify({ ping_info: {}, events: [{ category: 'page', name: 'load' }] })),
  }
  const event = {
    ...mainPing('2017-01-02', { type: 'event' }),
    payload: { events: { parent: [[9, 'tabs', 'open', 'button']] } },
  }
  const crash = mainPing('2017-01-02', { type: 'crash' })
  const said = []
  const inputs = [linesFile([mainPing('2017-01-02'), crash, event, glean])]
  const { errors } = await run({ inputs, out, tables: [], topology, onNotice: (notice) => said.push(notice) })
  assert.equal([errors, said.filter((notice) => notice.startsWith('topology '))], [[], []])
  const written = new Set(manifestOf(out).files.flatMap(({ output, rows }) => (rows > 0 ? output : [])))
  assert.is(written.size, sources.length)
})

test('the test that the docs print passes', async () => {
  const file = join(scratch(), 'printed.mts')
  const [code] = printed.filter((block) => block.includes('TestDriver'))
  writeFileSync(file, code.replace("'pingmill'", JSON.stringify(pathToFileURL(packageFile('src/index.ts')))))
  await import(pathToFileURL(file).href)
})

test.run()
