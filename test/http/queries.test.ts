import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { eventually } from '../support/eventually.js'
import { manifestOf } from '../support/outputs.js'
import { afterRun, csvRows, freshPing, startServe } from './support.js'

const OWN = ['--topology', packageFile('examples/active-clients.ts')]
const { folder, out } = await afterRun({ clients: 400, days: 21 }, OWN)
const serve = await startServe([...OWN, '--retention', 'unlimited'], { folder })
test.after(() => serve.stop())

const WEEK = '20170108-20170114'
const churnFile = csvRows(join(out, `churn/churn-${WEEK}.by_activity.csv.gz`))
const asCells = ({ key: { week, ...key }, value }) => ({ ...key, n_profiles: String(value.n_profiles) })
const withoutHours = ({ usage_hours, sum_squared_usage_hours, ...cells }) => cells

async function allPages(path) {
  const rows = []
  for (let after = ''; ; ) {
    const page = await serve.json(path + after)
    rows.push(...page.rows)
    if (page.next === null) return rows
    after = `&after=${page.next}`
  }
}

/** The churn file may move a few rows to its top. */
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort()

test("a week's pages hold the rows of its file, once each", async () => {
  assert.ok(churnFile.length > 200)
  assert.equal(
    sorted((await allPages(`/api/tables/churn?week=${WEEK}&limit=37`)).map(asCells)),
    sorted(churnFile.map(withoutHours)),
  )
})

test('rows are filtered by any key column, and a week goes by any of its days', async () => {
  const { rows } = await serve.json('/api/tables/churn?week=2017-01-11&channel=release&geo=US&geo=DE')
  const wanted = churnFile.filter(({ channel, geo }) => channel === 'release' && ['US', 'DE'].includes(geo))
  assert.ok(wanted.length > 0)
  assert.equal(sorted(rows.map(asCells)), sorted(wanted.map(withoutHours)))
  const days = (await serve.json('/api/tables/addon-okrs?from=20170103&to=20170105')).rows.map(({ key }) => key.day)
  assert.equal([...new Set(days)], ['20170103', '20170104', '20170105'])
})

test('every table pages across its windows to the same rows as in one page', async () => {
  const { tables } = await serve.json('/api/tables')
  for (const { name } of tables.filter(
    ({ topology }) => topology === 'active-users' || !/active|events/.test(topology),
  )) {
    const { rows, next } = await serve.json(`/api/tables/${name}?limit=10000`)
    assert.ok(rows.length > 0 && next === null, name)
    assert.equal(await allPages(`/api/tables/${name}?limit=${Math.ceil(rows.length / 3)}`), rows, name)
  }
})

test("a client table filtered by client gives those clients' rows of the whole", async () => {
  for (const name of ['client-weeks', 'client-profiles', 'android-clients']) {
    const all = await allPages(`/api/tables/${name}?limit=10000`)
    const ids = [all.at(-1), all[0]].map(({ key }) => key.client_id)
    const some = await allPages(`/api/tables/${name}?limit=2&client_id=${ids.join('&client_id=')}`)
    assert.equal(
      some,
      all.filter(({ key }) => ids.includes(key.client_id)),
      name,
    )
  }
})

test('a row is final once the watermark has passed the close of its window', async () => {
  const { watermark, openWindows } = await serve.json('/api/status')
  const rows = await allPages('/api/tables/churn?limit=10000')
  const closeOf = (week) => Date.parse(week.replace(/.*-(\d{4})(\d\d)/, '$1-$2-')) + 11 * 86_400_000
  for (const { key, final } of rows) assert.is(final, closeOf(key.week) <= Date.parse(watermark), key.week)
  const open = [...new Set(rows.flatMap(({ key, final }) => (final ? [] : [key.week])))]
  assert.ok(open.length > 0 && rows[0].final)
  assert.equal(
    openWindows.filter(({ topology }) => topology === 'churn').map(({ window }) => window),
    open,
  )
})

test('a mistake in a query is named', async () => {
  const mistakes = [
    ['/api/tables/chrun', 404, 'there are churn,'],
    ['/api/tables/__proto__', 404, 'no table'],
    ['/api/tables/churn?country=DE', 400, 'channel, geo'],
    ['/api/tables/churn?week=2017-02-30', 400, 'week must be a day'],
    ['/api/tables/churn?limit=10001', 400, 'from 1 to 10000'],
    ['/api/tables/churn?after=WzFd', 400, 'after must be'],
    ['/api/tables/client-profiles?from=20170101', 400, 'no parameter "from"'],
    ['/api/clients/nobody', 404, 'nothing is held'],
  ]
  for (const [path, status, text] of mistakes) {
    const answer = await serve.ask(path)
    assert.is(answer.status, status, path)
    assert.match(JSON.parse(answer.text).error, text)
  }
})

test('only the files in the manifest can be downloaded', async () => {
  for (const { path } of manifestOf(out).files.filter((_, at) => at % 20 === 0)) {
    const { bytes } = await serve.ask(`/files/${path.split('/').map(encodeURIComponent).join('/')}`)
    assert.ok(bytes.equals(readFileSync(join(out, path))), path)
  }
  writeFileSync(join(out, 'notes.txt'), 'mine')
  for (const path of ['notes.txt', '../state/pingmill-state.json', '%2e%2e%2fstate/pingmill-state.json', 'churn']) {
    assert.is((await serve.ask(`/files/${path}`)).status, 404, path)
  }
})

test('recommendations come for an add-on or a client, and never hold what is installed', async () => {
  const popular = await eventually(
    'a model is trained',
    async () => (await serve.json('/api/recommend')).recommendations,
  )
  const { recommendations } = await serve.json(
    `/api/recommend?limit=3&addon=${encodeURIComponent(popular[0].name.toUpperCase())}`,
  )
  assert.is(recommendations.length, 3)
  assert.not(recommendations.some(({ id }) => id === popular[0].id))

  const { rows } = await serve.json('/api/tables/client-profiles')
  const { key, value } = rows.find((row) => row.value.addons.some(({ id }) => id === popular[0].id))
  const forClient = (await serve.json(`/api/recommend?client=${key.client_id}`)).recommendations
  assert.ok(forClient.length > 0 && forClient.every(({ id }) => !value.addons.some((addon) => addon.id === id)))

  const unknown = await serve.ask(`/api/recommend?addon=${encodeURIComponent(`${popular[0].name}x`)}`)
  assert.equal([unknown.status, JSON.parse(unknown.text).nearest[0]], [404, popular[0].name])
})

test("a table of the user's own is served like the others", async () => {
  const body = JSON.stringify({ client_info: { client_id: 'glean', app_channel: '__proto__' } })
  await serve.ask('/submit/firefox-desktop/baseline/1/one', { body })
  await serve.caughtUp()
  const { name } = (await serve.json('/api/tables')).tables.at(-1)
  const { rows } = await serve.json(`/api/tables/${name}?channel=__proto__`)
  assert.equal(
    rows.map(({ value, final }) => [value, final]),
    [[{ n_clients: 1 }, false]],
  )
})

test('a client goes by any spelling of its id, and a deletion request leaves only the mark', async () => {
  await serve.upload(freshPing({ client: 'leaver', addons: ['private@example.org'] }))
  await serve.caughtUp()
  const held = await serve.json('/api/clients/%7BLEAVER%7D')
  assert.equal([held.deleted, held.documents.length, held.tables['client-weeks'][0].final], [false, 1, false])
  await serve.upload(freshPing({ client: 'leaver', type: 'deletion-request' }))
  await serve.caughtUp()
  assert.equal(await serve.json('/api/clients/leaver'), {
    client_id: 'leaver',
    deleted: true,
    documents: [],
    tables: {},
  })
  assert.equal((await serve.json('/api/tables/locale-addons?addon_id=private@example.org')).rows, [])
})

test('the metrics agree with the status, and every line of the log is JSON', async () => {
  await serve.upload('[]')
  const status = await serve.caughtUp()
  const { text } = await serve.ask('/metrics')
  const metric = (name) =>
    Number(
      text
        .split('\n')
        .find((line) => line.startsWith(`pingmill_${name} `))
        .split(' ')[1],
    )
  assert.is(status.read, status.accepted + status.duplicates + status.ignored + status.rejected)
  assert.is(metric('records_total{outcome="accepted"}'), status.accepted)
  assert.is(metric('records_total{outcome="duplicate"}'), status.duplicates)
  assert.is(metric('rejected_records_total{reason="not-json"}'), 1)
  assert.is(metric('uploads_total{status="200"}'), 4)
  assert.is(metric('commit_duration_seconds_count'), 4)
  assert.ok(Math.abs(metric('watermark_timestamp_seconds') - Date.parse(status.watermark) / 1000) < 600)
  for (const line of serve.printed.stderr.trimEnd().split('\n')) assert.ok(JSON.parse(line).msg)
})

test('the recommender is trained into the output when a week closes', async () => {
  for (let ping = 0; ping < 15; ping++) await serve.upload(freshPing({ client: `today-${ping}` }))
  const model = join(out, 'recommender/report.json')
  assert.ok(await eventually('the model is written', () => JSON.parse(readFileSync(model, 'utf8')).clients > 300))
})

test.run()
