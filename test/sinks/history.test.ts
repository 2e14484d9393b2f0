// What becomes of the files in an --out when another input, or another state, writes there.
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { csv, days, defineTopology, groupTable, run } from '../../src/index.js'
import { startServe } from '../http/support.js'
import { eventually } from '../support/eventually.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { assertManifestIsTrue } from './support.js'

const [WEEK_1, WEEK_2] = ['20170101-20170107', '20170108-20170114'].map((week) => `addon_okrs/addon-okrs-${week}.csv`)
const dayFile = (day) => `addon_aggregates/v1/submission_date_s3=201701${day}/part-00000.parquet`

/** For each of those days of January 2017, pings of clients and an add-on that no other day has. */
function january(first, last, count = 6) {
  return Array.from({ length: (last - first + 1) * count }, (_, n) => {
    const day = first + Math.floor(n / count)
    return mainPing(Date.UTC(2017, 0, day, 1), { client: `${day}-${n % count}`, addons: [`day-${day}`] })
  })
}

function newOut(given = {}) {
  const out = join(scratch(), 'out')
  return {
    out,
    entry: (path) => manifestOf(out).files.find((file) => file.path === path),
    /** Gives what it said of files. */
    async run(pings, options = {}) {
      const notices = []
      const onNotice = (notice) => notices.push(notice)
      await run({ inputs: [linesFile(pings)], out, threads: 1, onNotice, ...given, ...options })
      assertManifestIsTrue(out)
      return notices.filter((notice) => notice.startsWith(out)).join('\n')
    },
  }
}

function asFirstReleaseWroteIt(out) {
  const without = (key, value) => (['sealed', 'complete', 'input'].includes(key) ? undefined : value)
  writeFileSync(join(out, 'manifest.json'), JSON.stringify(manifestOf(out), without))
}

test('the manifest says which files are complete and which are sealed', async () => {
  const { run, entry } = newOut({ retention: 5 })
  await run([...january(1, 1, 2), ...january(4, 18)])
  const flags = (path) => [entry(path).final, entry(path).complete, entry(path).sealed].map(Number).join('')
  assert.equal([dayFile('01'), dayFile('04'), dayFile('17'), dayFile('18'), WEEK_1, WEEK_2].map(flags), [
    '101',
    '111',
    '110',
    '000',
    '101',
    '110',
  ])
  assert.equal(flags('locale/20170108-20170114/top10_dict.json'), '100')
})

for (const [whose, age] of [
  ['this release', () => {}],
  ['the first release', asFirstReleaseWroteIt],
]) {
  test(`recent pings and stray ones replace no final file that ${whose} made from more, until it is deleted`, async () => {
    const { run, entry, out } = newOut()
    await run(january(1, 16))
    const before = [WEEK_1, dayFile('01')].map(entry)
    age(out)
    const recent = [...january(1, 1, 2), ...january(5, 16, 7)]
    const said = await run(recent)
    assert.match(said, `keeps ${WEEK_1}, whose input began at 2017-01-01T00:00:00.000Z, and this one at 2017-01-05`)
    assert.match(said, 'To replace it on purpose, delete it')
    assert.equal([WEEK_1, dayFile('01')].map(entry), before)
    assert.equal([entry(WEEK_2).revision, entry(dayFile('05')).rows], [2, 7])

    rmSync(join(out, WEEK_1))
    assert.not.match(await run(recent), WEEK_1)
    assert.equal([entry(WEEK_1).revision, entry(WEEK_1).complete], [2, false])
  })

  test(`a longer input replaces what ${whose} wrote, even if it makes the first pings look stray`, async () => {
    const { run, entry, out } = newOut()
    const first = [...january(2, 3, 1), ...january(9, 9, 1)]
    await run(first)
    age(out)
    assert.is(await run([...first, ...january(6, 10, 20)]), '')
    assert.equal([entry(WEEK_1).revision, entry(WEEK_1).rows], [2, 4])
  })
}

test('an input that ends before a window closes does not replace its final file', async () => {
  const { run, entry } = newOut()
  await run(january(1, 9))
  assert.match(await run(january(1, 4)), `keeps ${WEEK_1}, whose input reached the window's close`)
  assert.equal([entry(WEEK_1).rows, entry(WEEK_1).final], [7, true])
})

test('a state that began later corrects its own files, and spares the others even once the manifest is gone', async () => {
  const { run, entry, out } = newOut()
  await run(january(1, 9))
  const state = join(scratch(), 'state')
  await run(january(5, 16), { state })
  rmSync(join(out, 'manifest.json'))
  const said = await run([deletionRequest('2017-01-16', '5-0'), deletionRequest('2017-01-16', '10-0')], { state })
  assert.match(said, /addon-okrs-20170101.*No correction or deletion request reaches it/)
  assert.equal([entry(WEEK_1).revision, entry(dayFile('05')).rows, entry(dayFile('10')).rows], [1, 5, 5])
})

test('a topology that was added later, or threw on a ping, has incomplete windows that others do not', async () => {
  const table = groupTable({ name: 'seen', by: [], sums: ['n'], contributes: (n) => [[{}, { n }]] })
  const files = ({ name, rows }) => [
    csv(
      `seen/${name}`,
      ['n'],
      rows(table).map(({ value }) => value),
    ),
  ]
  const seen = defineTopology({
    name: 'seen',
    reads: [{ type: 'main' }],
    fields: {},
    period: days(),
    state: 'int',
    fold: (_, { clientId }) => (clientId === '5-0' ? assert.unreachable() : 1),
    tables: [table],
    outputs: [{ name: 'seen', period: days(), reads: [table], files }],
  })
  const { run, entry } = newOut({ state: join(scratch(), 'state') })
  await run(january(1, 3))
  await run(january(3, 7), { topology: [seen] })
  const complete = (pathOf) => ['03', '04', '05', '06'].map((day) => entry(pathOf(day)).complete)
  assert.equal(
    complete((day) => `seen/201701${day}`),
    [false, true, false, true],
  )
  assert.equal(complete(dayFile), [true, true, true, true])
})

test('a service writes a deleted file or folder again, and has a problem while sealed files are missing', async () => {
  const folder = scratch()
  const [state, out] = [join(folder, 'state'), join(folder, 'out')]
  await run({ inputs: [linesFile(january(1, 12))], state, out, threads: 1, retention: 5 })
  const sealed = manifestOf(out).files.filter((file) => file.sealed)
  const copies = sealed.map(({ path }) => readFileSync(join(out, path)))
  const before = tableDigests(out)
  const serve = await startServe(['--no-train', '--retention', 'unlimited'], { folder })
  const problems = async () => (await serve.json('/api/status')).problems
  const isWhole = () => JSON.stringify(tableDigests(out)) === JSON.stringify(before)
  try {
    // In one step, since the service may write there again before a removal has ended.
    renameSync(out, `${out}-deleted`)
    await eventually('it is a problem', async () => /lacks sealed files/.test(await problems()))
    // The service may be in the middle of its next file.
    await eventually('the manifest lists what is there', () => assertManifestIsTrue(out) ?? true)
    for (const [at, { path }] of sealed.entries()) {
      mkdirSync(dirname(join(out, path)), { recursive: true })
      writeFileSync(join(out, path), copies[at])
    }
    await eventually('the copies mend it', async () => (await problems()).length === 0)
    assert.ok(isWhole())
    rmSync(join(out, WEEK_2))
    await eventually('the file is back', isWhole)
  } finally {
    await serve.stop()
  }
  assertManifestIsTrue(out)
})

test.run()
