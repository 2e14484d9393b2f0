import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { csv, json, parquet, Rows } from '../../src/index.js'
import { encodeParquet } from '../../src/sinks/parquet/encoder.js'
import { encodeCsv, encodeJson } from '../../src/sinks/text-encoders.js'
import { hasPython, python } from '../support/python.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { failureOf } from './support.js'

const ENCODERS = { csv: encodeCsv, json: encodeJson, parquet: encodeParquet }

/** `{ path: { bytes, rows } }`. */
async function encoded(file, limits) {
  const files = {}
  const open = (path) => {
    const chunks = []
    return {
      write: async (bytes) => void chunks.push(bytes),
      end: (rows) => Object.assign(files, { [path]: { bytes: Buffer.concat(chunks), rows } }),
    }
  }
  await ENCODERS[file.format](file, open, limits)
  return files
}

const inBatchesOf = (size, rows) =>
  new Rows(function* () {
    for (let at = 0; at < rows.length; at += size) yield rows.slice(at, at + size)
  })
const numbered = (length) => Array.from({ length }, (_, n) => ({ n, text: `row ${(n * 7919) % 10_007}` }))
const NUMBERED = { n: 'int32', text: 'string' }

test('CSV quotes as RFC 4180 does, and guards text but not numbers', async () => {
  const cases = [
    ['plain é', 'plain é'],
    ['a,b', '"a,b"'],
    ['say "x"', '"say ""x"""'],
    ['two\nlines', '"two\nlines"'],
    ['=1+1', "'=1+1"],
    ['+1', "'+1"],
    ['-1', "'-1"],
    ['@a,b', `"'@a,b"`],
    ['\tx', "'\tx"],
    ['\rx', `"'\rx"`],
    [-1, '-1'],
    [-(2n ** 70n), '-1180591620717411303424'],
    [true, 'true'],
    [null, '""'],
  ]
  const files = await encoded(csv('a.csv', ['cell'], Rows.of(cases.map(([cell]) => ({ cell })))))
  assert.is(String(files['a.csv'].bytes), `cell\n${cases.map(([, text]) => `${text}\n`).join('')}`)
  assert.is(files['a.csv'].rows, cases.length)
})

test('a name that ends in .gz is gzipped', async () => {
  const rows = numbered(30_000)
  const files = await encoded(csv('a.csv.gz', ['text', 'n'], Rows.of(rows)))
  const expected = `text,n\n${rows.map(({ n, text }) => `${text},${n}\n`).join('')}`
  assert.ok(String(gunzipSync(files['a.csv.gz'].bytes)) === expected)
})

test('a destination that fails under the compressor is what is reported', async () => {
  const open = () => ({ write: () => Promise.reject(new Error('no room')) })
  const error = await failureOf(encodeCsv(csv('a.csv.gz', ['n', 'text'], Rows.of(numbered(100_000))), open))
  assert.is(error.message, 'no room')
})

test('JSON keeps any key as a member', async () => {
  const entries = [
    ['__proto__', { a: 1 }],
    ['q"\u2028', [null]],
  ]
  const { bytes, rows } = (await encoded(json('a.json', Rows.of(entries))))['a.json']
  assert.equal([Object.entries(JSON.parse(bytes)), rows], [entries, 2])
})

test('with no rows only JSON is written', async () => {
  assert.equal(await encoded(csv('a.csv.gz', ['a'], Rows.of([]))), {})
  assert.equal(await encoded(parquet('a', NUMBERED, Rows.of([]))), {})
  assert.is(String((await encoded(json('a.json', Rows.of([]))))['a.json'].bytes), '{}\n')
})

test('the bytes do not depend on how the rows are batched', async () => {
  const rows = numbered(20_000)
  const limits = { partBytes: 50_000, heldBytes: 40_000 }
  for (const file of [(r) => csv('a.csv.gz', ['n', 'text'], r), (r) => parquet(({ n }) => `p${n % 3}`, NUMBERED, r)]) {
    assert.equal(await encoded(file(inBatchesOf(7, rows)), limits), await encoded(file(Rows.of(rows)), limits))
  }
})

test('a Parquet column refuses what it cannot hold, by name', async () => {
  const cases = [
    ['string', null],
    ['int32', 2 ** 31],
    ['int64?', 1.5],
    ['int64', 2n ** 63n],
    ['boolean', 1],
    ['int32[]', ['1']],
    ['string[]', [null]],
    ['date', '2017-01-01'],
  ]
  for (const [type, value] of cases) {
    const error = await failureOf(encoded(parquet('a', { size: type }, Rows.of([{ size: value }]))))
    assert.match(error.message, `the ${type} column size cannot hold`)
  }
})

const READ = `
import json, sys, pyarrow as pa, pyarrow.compute as pc, pyarrow.parquet as pq
def read(path):
    file = pq.ParquetFile(path)
    table = file.read()
    for at, column in enumerate(file.read_row_group(0).columns):
        stated = file.metadata.row_group(0).column(at).statistics
        if column.type in (pa.string(), pa.bool_(), pa.int32(), pa.int64()):
            assert (stated.min, stated.max) == (pc.min(column).as_py(), pc.max(column).as_py()), (at, stated)
            assert stated.null_count == column.null_count
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    return {
        "types": [str(f.type) + "?" * f.nullable for f in table.schema],
        "codec": file.metadata.row_group(0).column(0).compression,
        "rows": list(zip(*([str(v) if type(v) is int and abs(v) > 2**53 else v for v in c.to_pylist()] for c in columns))),
    }
print(json.dumps([read(path) for path in sys.argv[1:]], default=str))
`

async function readByPyarrow(files) {
  const folder = scratch()
  const paths = Object.keys(files).sort()
  for (const path of paths) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), files[path].bytes)
  }
  return JSON.parse(await python('-c', READ, ...paths.map((path) => join(folder, path))))
}

if (available(hasPython('pyarrow'), 'reading Parquet back', 'pyarrow is not installed')) {
  test('pyarrow reads each type, and a column without ? is required', async () => {
    const columns = {
      a: 'string',
      b: 'boolean?',
      c: 'int32?',
      d: 'int64',
      e: 'double',
      f: 'timestamp?',
      g: 'int32[]?',
      h: 'string?',
    }
    const rows = [
      { a: '荣耀 📱', b: true, c: -(2 ** 31), d: 2 ** 53, e: 0.5, f: 253_402_214_400_000_001n, g: [1, 0], h: null },
      { a: '', b: null, c: null, d: -1n, e: -2, f: -86_400_000_000, g: null, h: null },
      { a: 'x', b: false, d: 0, e: 0, f: null, g: [] },
    ]
    const [found] = await readByPyarrow(await encoded(parquet('t', columns, Rows.of(rows))))
    assert.equal(found, {
      types: [
        'string',
        'bool?',
        'int32?',
        'int64',
        'double',
        'timestamp[us, tz=UTC]?',
        'list<element: int32 not null>?',
        'string?',
      ],
      codec: 'SNAPPY',
      rows: [
        ['荣耀 📱', true, -(2 ** 31), 2 ** 53, 0.5, '253402214400000001', [1, 0], null],
        ['', null, null, -1, -2, -86_400_000_000, null, null],
        ['x', false, null, 0, 0, null, [], null],
      ],
    })
  })

  test('pyarrow reads back any rows, and its own least and greatest values are those in the statistics', async () => {
    const text = fc.string({ unit: fc.constantFrom('a', 'é', '\uffff', '📱'), maxLength: 3 })
    const kinds = {
      string: fc.oneof(
        text,
        fc.uuid().map((id) => id.slice(-12)),
      ),
      boolean: fc.boolean(),
      int32: fc.oneof(fc.integer(), fc.constant(7)),
      int64: fc.maxSafeInteger(),
      double: fc.integer().map((n) => n / 8),
      'int32[]': fc.array(fc.nat(3), { maxLength: 20 }),
      'string[]': fc.array(text, { maxLength: 5 }),
    }
    const types = Object.entries(kinds).flatMap(([type, any]) => [
      [type, any],
      [`${type}?`, fc.option(any, { freq: 3 })],
    ])
    const columns = Object.fromEntries(types.map(([type], at) => [`c${at}`, type]))
    const row = fc.tuple(...types.map(([, any]) => any))
    const tables = [1, 7, 8, 9, 100, 1500].map((numRuns) => fc.sample(row, { seed: numRuns, numRuns }))
    const files = {}
    for (const [at, table] of tables.entries()) {
      const rows = table.map((values) => Object.fromEntries(values.map((value, column) => [`c${column}`, value])))
      Object.assign(files, await encoded(parquet(`t${at}`, columns, Rows.of(rows))))
    }
    assert.equal(
      (await readByPyarrow(files)).map(({ rows }) => rows),
      tables,
    )
  })

  test('pyarrow reads days as dates, and one that Python lacks is null or the nearest that it has', async () => {
    const rows = [17_168, -1, 2 ** 40].map((day) => ({ a: day, b: day }))
    const [found] = await readByPyarrow(await encoded(parquet('t', { a: 'date', b: 'date?' }, Rows.of(rows))))
    assert.equal(found.types, ['date32[day]', 'date32[day]?'])
    assert.equal(found.rows, [
      ['2017-01-02', '2017-01-02'],
      ['1969-12-31', '1969-12-31'],
      ['9999-12-31', null],
    ])
  })

  test('a 64-bit value is stored the same as a number and as a bigint', async () => {
    const stored = (values) => encoded(parquet('t', { n: 'int64' }, Rows.of(values.map((n) => ({ n })))))
    assert.equal(await stored([5, 5n, 2 ** 60, 2n ** 60n]), await stored([5n, 5, 2n ** 60n, 2 ** 60]))
  })

  test('rows are split among folders and parts, each once and in order', async () => {
    const rows = numbered(9000)
    const file = parquet(({ n }) => `t/odd=${n % 2}`, NUMBERED, Rows.of(rows))
    const files = await encoded(file, { partBytes: 25_000, heldBytes: 20_000 })
    const paths = Object.keys(files).sort()
    assert.equal(paths.slice(0, 2), ['t/odd=0/part-00000.parquet', 't/odd=0/part-00001.parquet'])
    const parts = await readByPyarrow(files)
    assert.equal(
      parts.map((part) => part.rows.length),
      paths.map((path) => files[path].rows),
    )
    const expected = rows.toSorted((a, b) => (a.n % 2) - (b.n % 2)).map(({ n, text }) => [n, text])
    assert.equal(
      parts.flatMap((part) => part.rows),
      expected,
    )
  })
}

test.run()
