import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { clientTable, days, defineTopology } from '../../src/api/index.js'
import { csvRows } from '../http/support.js'
import { folderWith } from '../sources/reading.js'
import { deletionRequest, extension, mainPing } from '../support/main-pings.js'
import { linesFile, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { runOver } from './support.js'

const DAY = '2017-01-02'
const crowd = (size, given = {}) => Array.from({ length: size }, (_, n) => mainPing(DAY, { client: `${n}`, ...given }))
const MAIL = { app: 'Thunderbird', addons: ['a'] }

function fennecPing(buildId, client = 'phone') {
  const ping = mainPing(DAY, { type: 'saved-session', app: 'Fennec', client })
  return { ...ping, application: { ...ping.application, buildId } }
}

const counting = (kind) =>
  defineTopology({
    name: 'counting',
    reads: [kind],
    fields: {},
    period: days(),
    state: 'int',
    fold: (count = 0) => count + 1,
    tables: [clientTable({ name: 'counts', record: (count) => count, schema: 'int' })],
  })

const failureOf = (running) => running.then(() => 'it ran', String)

for (const [what, others] of Object.entries({ nothing: [], 'other pings': [fennecPing('20161208153507')] })) {
  test(`the hint to give --app works on a state that has accepted ${what}`, async () => {
    const [input, state] = [linesFile([...crowd(3, MAIL), ...others]), scratch()]
    const { hints } = await runOver(input, { state })
    for (const name of ['churn', 'locale', 'addon_aggregates', 'addon_okrs'])
      assert.is(
        hints[name],
        'there was no main ping from Firefox, but 3 pings from Thunderbird; give --app Thunderbird',
      )

    const second = await runOver(input, { state, app: 'Thunderbird' })
    assert.equal([second.accepted, second.duplicates], [3, others.length])
    assert.equal(tableDigests(second.out), tableDigests((await runOver(input, { app: 'Thunderbird' })).out))
    assert.is((await runOver(input, { state, app: 'Thunderbird' })).read, 0)
    assert.match(await failureOf(runOver(input, { state })), 'give the same --app')
  })
}

test('a topology that is added to a state that has accepted nothing gets the whole input', async () => {
  const [input, state] = [linesFile(crowd(2, { type: 'crash' })), scratch()]
  assert.is((await runOver(input, { state })).hints.addon_okrs, 'there was no main ping from Firefox')
  assert.is((await runOver(input, { state, topology: [counting({ type: 'crash' })] })).accepted, 2)
})

test('another --app is refused where its pings would be dropped as duplicates', async () => {
  const options = { state: scratch(), topology: [counting({ type: 'main' })] }
  const input = linesFile(crowd(2, MAIL))
  await runOver(input, options)
  assert.match(await failureOf(runOver(input, { ...options, app: 'Thunderbird' })), 'start a new --state')
})

test('where windows are sealed, the hint asks for a new state, and quotes the name for a shell', async () => {
  const phones = Array.from({ length: 12 }, (_, n) => fennecPing('20161208153507', `phone-${n}`))
  const [input, options] = [
    linesFile([...phones, mainPing(DAY, { app: "It's $x" })]),
    { state: scratch(), retention: 1 },
  ]
  assert.match((await runOver(input, options)).hints.churn, `give --app 'It'\\''s $x' and a new --state`)
  assert.match(await failureOf(runOver(input, { ...options, app: "It's $x" })), 'start a new --state')
})

test('the hints on channels and installs give flags that fill the locale files of the same state', async () => {
  const [input, state] = [linesFile(crowd(3, { channel: 'beta', addons: ['a', 'b'] })), scratch()]
  const hintWith = async (flags) => (await runOver(input, { state, minInstalls: 2000, ...flags })).hints.locale
  assert.match(await hintWith({}), /6 installs on beta; give --locale-channels beta --min-installs 6$/)
  assert.match(await hintWith({ localeChannels: ['beta'] }), /the largest has 6; give --min-installs 6 or less$/)
  assert.is(await hintWith({ localeChannels: ['beta'], minInstalls: 6 }), undefined)
})

test('the hint on the locale files names the rule that left the add-ons out', async () => {
  const listed = { guid: 'listed', current_version: { files: [{ is_webextension: true }] } }
  const amo = join(folderWith({ amo: JSON.stringify([listed]) }), 'amo')
  const unsigned = extension({ signedState: 0 })
  for (const [given, flags, hint] of [
    [{ addons: { a: unsigned, b: unsigned } }, {}, '2 add-ons were not signed, or not known to be enabled'],
    [{ addons: ['a'] }, { amo }, '1 add-on was not in --amo'],
    [{ addons: ['a'], locale: null }, {}, '2 profiles had no locale'],
    [{}, {}, '2 profiles had no enabled extension other than a system one'],
  ])
    assert.is((await runOver(crowd(2, given), flags)).hints.locale, hint)
})

test('pings that no rule admits are counted in the hint, which then offers no flag', async () => {
  const { hints } = await runOver([...crowd(2, { started: '2016-01-01' }), mainPing(DAY, MAIL), fennecPing('1')])
  assert.match(hints.churn, /^of 2 main pings, none had a subsessionStartDate/)
  assert.match(hints.addon_aggregates, /^of up to 2 clients a day, none had an add-on/)
  assert.match(hints.android_clients, /^of 1 saved-session ping, none had both a buildId/)
})

test('a table that deletions emptied says so, whichever came first', async () => {
  const pings = [mainPing(DAY), deletionRequest(DAY, 'client')]
  for (const order of [pings, pings.toReversed()])
    assert.is((await runOver(order)).hints.churn, 'every client that it would count has asked for deletion')
})

test("a fork's start version comes from its own release files, or from Firefox's with a notice", async () => {
  const files = (product, version) => ({
    [`${product}_history_major_releases.json`]: JSON.stringify({ [version]: '2016-01-01' }),
    [`${product}_history_stability_releases.json`]: JSON.stringify({ [`${version}.1`]: '2017-06-01' }),
  })
  const both = folderWith({ ...files('firefox', '50.0'), ...files('thunderbird', '45.0') })
  for (const [releases, version, isTold] of [
    [both, '45.0', false],
    [join(both, 'thunderbird_history_major_releases.json'), '45.0', false],
    [join(both, 'firefox_history_major_releases.json'), '50.0', false],
    [folderWith(files('firefox', '50.0')), '50.0', true],
  ]) {
    const { out, notices } = await runOver(crowd(1, MAIL), { app: 'Thunderbird', releases })
    const [row] = csvRows(join(out, 'churn/churn-20170101-20170107.by_activity.csv.gz'))
    assert.equal(
      [row.start_version, notices.some((line) => line.includes("start_version is Firefox's"))],
      [version, isTold],
    )
  }
})

test.run()
