import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { csv, days, parquet, pathPart, Rows, run } from '../../src/index.js'
import { packageFile } from '../../src/util/files.js'
import { fileWith } from '../sources/reading.js'
import { dayOf, extension, mainPing } from '../support/main-pings.js'
import { hasPython, python } from '../support/python.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { ALL, manifestIn, SUNDAY, sinkFor, Words, wordsOutput } from './support.js'

const HOSTILE = [
  ...['', ' ', '50', '50.0', '50.0.1', '-1', '1e5', 'NaN', 'inf', 'true', 'null', '0x10', '007', '9'.repeat(25)],
  ...['9'.repeat(50), '٣', '٣.٣', '2017-01-01', '0000-01-01', '9999-12-31T23:59:59-05:00', '12:00'],
  ...['=1+1', "'a", "b'", "'a'", "c,'d", "e',f", 'a,b', '"', 'a\\"', 'a\nb', '\r', 'a\0b', '#', 'a;b|c\td', '\ud83d'],
]
const TIMES = ['0001-01-01T00:00:00+01:00', '0001-01-01T00:00:00Z', '9999-12-31T23:59:59-01:00', '2017-02-30T00:00Z']

const repeated = (count, value) => Array(count).fill(value)
const portable = (name, values) =>
  csv(`${name}.csv`, ['place', 'value'], Rows.of(values.map((value, place) => ({ place, value }))), { portable: true })

async function folderOf(files) {
  const outputs = [wordsOutput('own', days(), { files: () => files })]
  const { sink, out } = await sinkFor(new Words({ [SUNDAY]: ['a'] }), { outputs })
  await sink.publish(ALL)
  return out
}

/** Each reader must find the rows that the manifest lists, in each file and each folder of partitions. */
async function assertOpensEverywhere(out) {
  const outcomes = JSON.parse(await python(packageFile('test/sinks/open_everywhere.py'), out))
  const tables = manifestIn(out).files.filter(({ path }) => !path.endsWith('.json'))
  assert.ok(tables.length > 0 && tables.every(({ path }) => path in outcomes))
  const failures = Object.entries(outcomes).flatMap(([place, byReader]) => {
    const rows = tables.reduce((sum, { path, rows }) => sum + (`${path}/`.startsWith(`${place}/`) ? rows : 0), 0)
    return Object.entries(byReader).flatMap(([reader, found]) => (found === rows ? [] : `${reader} ${place}: ${found}`))
  })
  assert.equal(failures, [])
}

test('a portable file keeps its order, but for a late row that would change a guess', async () => {
  const out = await folderOf([
    portable('early', [1, 'a', ...repeated(200, 2)]),
    portable('late', [...repeated(200, 1), 'a', 2]),
  ])
  const linesOf = (name) =>
    readFileSync(join(out, `${name}.csv`), 'utf8')
      .split('\n')
      .slice(1, -1)
  assert.equal(linesOf('early'), ['0,1', '1,a', ...repeated(200).map((_, at) => `${at + 2},2`)])
  assert.equal(linesOf('late'), ['0,1', '200,a', ...repeated(199).map((_, at) => `${at + 1},1`), '201,2'])
})

test('no two texts share a part of a path, and a part is never empty or too long', () => {
  const texts = [...HOSTILE, '(empty)', '%28empty%29', '📱'.repeat(300), '📱'.repeat(301), 'x'.repeat(224)]
  const parts = texts.map(pathPart)
  assert.is(new Set(parts).size, texts.length)
  for (const part of parts) assert.ok(part.length > 0 && part.length <= 224 && decodeURIComponent(part), part)
  assert.equal([pathPart(null), pathPart('de-AT'), parts.at(-1)], [pathPart(''), 'de-AT', texts.at(-1)])
})

const hasReaders = hasPython('pyarrow', 'pandas', 'polars', 'duckdb', 'pytz')
if (available(hasReaders, 'files in other tools', 'pyarrow, pandas, Polars or DuckDB is not installed')) {
  test('the built-in tables open everywhere, whatever the pings said', async () => {
    const at = '2017-01-10T10:00:00Z'
    const ordinary = repeated(120).map((_, n) =>
      mainPing(at, { client: `c${n}`, created: dayOf('2016-12-20') - 7 * n }),
    )
    const odd = [...HOSTILE, 'x'.repeat(3 << 20)].map((text, n) => {
      const addons = { [`a${text.slice(0, 99)}`]: extension({ installDay: 2 ** 31 - 1 }) }
      return mainPing(at, {
        client: `${n}${text.slice(0, 99)}`,
        version: text,
        distribution: `mozilla1${text}`,
        addons,
      })
    })
    const lastOfAll = [{ created: null }, { channel: 'release', country: 'US', version: '50.0.1', length: 1 }]
    const android = HOSTILE.map((text, n) => {
      const ping = mainPing(at, { client: `f${n}`, type: 'saved-session', app: 'Fennec', version: text, locale: text })
      ping.application.buildId = '20170101000000'
      ping.environment.profile.creationDate = [-719_162, 2_932_896, 2 ** 53 - 1][n % 3]
      return { ...ping, creationDate: TIMES[n % TIMES.length] }
    })
    const nextWeek = [
      ...repeated(120).map((_, n) => ({ client: `c${n}`, created: dayOf('2016-12-20') - 7 * n })),
      ...lastOfAll.map((given, n) => ({ client: `l${n}`, ...given })),
    ].map((given) => mainPing('2017-01-17T10:00:00Z', given))
    const pings = [...ordinary, ...odd, ...android, ...nextWeek]
    const out = scratch()
    const { accepted, errors } = await run({
      inputs: [fileWith(pings.map((ping) => JSON.stringify(ping)).join('\n'))],
      out,
    })
    assert.equal([accepted, errors], [pings.length, []])
    await assertOpensEverywhere(out)
  })

  test("a topology's portable CSV, times and partitions open everywhere", async () => {
    const mixes = fc.sample(fc.array(fc.constantFrom(...HOSTILE), { minLength: 2, maxLength: 4 }), {
      seed: 1,
      numRuns: 30,
    })
    const times = [-(2n ** 63n), -62_135_596_800_000_001n, 0, 253_402_300_800_000_000n]
    const rows = [...HOSTILE, null, '📱'.repeat(300)].map((text, n) => ({
      text,
      at: times[n % 4],
      maybe: times[n % 4],
    }))
    const out = await folderOf([
      ...HOSTILE.map((text, n) => portable(`alone-${n}`, [text])),
      ...mixes.map(([first, ...rest], n) => portable(`mix-${n}`, [...repeated(n % 2 ? 101 : 1, first), ...rest])),
      portable('apostrophes', ['=a', "b'", 'c']),
      portable('quoted-apostrophes', ["c,'d", "e',f"]),
      portable('hex', ['0x10', 0.5]),
      portable('late-fraction', [...repeated(101, 1), 0.5, 1e-7]),
      portable('late-quote', [...repeated(21_000, 'a'), 'a,b', 'a"b']),
      portable('many-lines', repeated(2500, 'a\n'.repeat(400))),
      parquet((row) => `parts/key=${pathPart(row.text)}`, { at: 'timestamp', maybe: 'timestamp?' }, Rows.of(rows)),
    ])
    await assertOpensEverywhere(out)
  })
}

test.run()
