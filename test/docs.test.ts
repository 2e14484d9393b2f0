// Runs the commands and the SQL of the manual, as they are printed. docs.faults.ts has the install, and those that need a server.
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { gleanPing } from './support/glean-pings.js'
import { dayOf, extension, mainPing } from './support/main-pings.js'
import {
  BRIEFLY,
  blocksIn,
  folderWithExamples,
  follow,
  followTutorial,
  manualCommands,
  QUESTIONS,
  query,
  readQuestions,
  textOf,
} from './support/pages.js'
import { hasPython, python } from './support/python.js'
import { scratch } from './support/scratch.js'
import { available } from './support/skip.js'

function activePing(at, given) {
  const ping = mainPing(at, { version: '133.0', ...given })
  const scalars = { 'browser.engagement.total_uri_count': 1, 'browser.engagement.active_ticks': 1 }
  return { ...ping, payload: { ...ping.payload, processes: { parent: { scalars } } } }
}

/** A new profile's pings, of which the first is sent on the day that it is made. */
const visits = (client, country, ...days) =>
  days.map((day) => activePing(day, { client, country, created: dayOf(days[0]) }))

/** What made-up pings lack, and a careless query would get wrong. */
const TRAPS = [
  ...['2025-02-25', '2025-03-04'].map((day) => activePing(day, { client: 'ageless', created: null, version: null })),
  activePing('2025-02-24', { client: 'wrong-clock', created: dayOf('2025-03-01') }),
  activePing('2025-02-20', { client: 'traveller', country: 'DE' }),
  activePing('2025-03-01', { client: 'traveller', country: 'US' }),
  ...visits('too-early', 'DE', '2025-01-06', '2025-02-03'),
  ...visits('stays', 'DE', '2025-01-14', '2025-02-11'),
  ...visits('leaves', 'DE', '2025-01-14', '2025-02-04'),
  ...visits('too-late', 'DE', '2025-02-10', '2025-03-10'),
  ...visits('back-on-monday', 'CZ', '2025-01-10', '2025-01-13'),
  ...visits('back-on-friday', 'HU', '2025-01-10', '2025-01-17'),
  ...Array.from({ length: 30 }, (_, at) => {
    const addon = extension(at < 20 ? { name: 'New', version: '1' } : { name: 'Neu', version: '2' })
    return activePing('2025-03-05', {
      client: `adopter-${at}`,
      addons: { 'new@example.org': addon, 'renamed@example.org': extension({ name: 'Renamed' }) },
    })
  }),
  activePing('2025-02-04', { client: 'early-adopter', addons: { 'renamed@example.org': extension({ name: 'Old' }) } }),
  ...Array.from({ length: 10 }, (_, at) =>
    gleanPing('2025-03-12', 'baseline', {
      app: 'org-mozilla-firefox',
      client: `phone-${at}`,
      info: { device_manufacturer: 'Late', device_model: null },
    }),
  ),
]

/** Text is compared exactly, and numbers to within `tolerance`. */
function assertRows(found, expected, tolerance) {
  assert.ok(expected.length > 0)
  const isNear = (cell, wanted) => typeof cell === 'number' && Math.abs(cell - wanted) <= tolerance + 1e-9
  assert.equal(
    found.map((row, at) =>
      row.map((cell, column) => (isNear(cell, expected[at]?.[column]) ? expected[at][column] : cell)),
    ),
    expected,
  )
}

const tutorial = scratch()
await followTutorial(tutorial, { env: { PINGMILL_CLIENTS: '300' }, morePings: TRAPS })

if (available(hasPython('duckdb'), "the docs' SQL", 'pip install duckdb')) {
  const { setUp, questions } = readQuestions()
  const statements = [
    `SELECT day, version, users, hours, hours_per_user
     FROM read_csv('out/hours/*.csv', types = {version: 'TEXT'}) ORDER BY ALL`,
    `SELECT country, weeks_since, current_week::TEXT
     FROM all_rows('retention') r JOIN all_rows('churn') c ON geo = country AND r.first_day = c.first_day
     WHERE country IN ('CZ', 'HU') AND week = '2025-01-12' ORDER BY ALL`,
    ...blocksIn(textOf('docs/files.md'), 'sql'),
    ...questions.map(({ sql }) => sql),
  ]
  const [results, reference] = await Promise.all([
    query(tutorial, [...setUp, ...statements]),
    python(packageFile('test/reference/questions.py'), join(tutorial, 'pings')).then(JSON.parse),
  ])
  const [hours, returns, churn, ...answers] = results.slice(setUp.length)

  test("the tutorial's table has each day's users and hours by version", () => assertRows(hours, reference.hours, 1e-6))

  test('every statement on the page of questions is run, and has an answer to be held against', () => {
    assert.equal(blocksIn(textOf(QUESTIONS), 'sql'), [...setUp, ...questions.map(({ sql }) => sql)])
    assert.equal([answers.length, reference.answers.length], [10, 10])
  })

  for (const [at, { title, sql }] of questions.entries()) {
    // A figure of two decimals may be the difference of two that were rounded.
    const tolerance = /, 1\)/.test(sql) ? 0.05 : 0.01
    test(`the answer is that of the pings: ${title}`, () => assertRows(answers[at], reference.answers[at], tolerance))
  }

  test('a profile made on a Friday has weeks_since 1 on Monday, and current_week 1 only on the next Friday', () => {
    assert.equal(returns, [
      ['CZ', 1, '0'],
      ['HU', 1, '1'],
    ])
  })

  test('the query on the page of files reads all weeks of churn as one table', () => {
    assert.is(
      churn.reduce((profiles, row) => profiles + row[9], 0),
      reference.profileWeeks,
    )
  })
}

test('every other command that needs no broker, S3 or collector works as printed', async () => {
  const cwd = folderWithExamples()
  const commands = manualCommands().filter((command) => !/--brokers|s3:|--url/.test(command))
  assert.ok(commands.length > 15)
  for (const command of commands) await follow(command, { cwd, env: BRIEFLY })
})

test.run()
