import { readdirSync, utimesSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DUMP_2014 } from '../../src/api/ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { findInputs } from '../../src/sources/files/read-inputs.js'
import { readRecords } from '../../src/sources/files/read-records.js'
import { mainLine, mainPing } from '../decode/records.js'
import { realData } from '../support/skip.js'
import { hasCompressors, mozLz4, zstd } from './compressors.js'
import { fileWith, folderWith, linesOf, numbered, read } from './reading.js'

const ids = numbered(1500)
const pings = ids.map((id) => mainPing(id))
const lines = ids.map((id) => mainLine(id))
const pretty = (value, indent = 2) => JSON.stringify(value, null, indent)
const halves = (text) => [Buffer.from(text).subarray(0, 100_001), Buffer.from(text).subarray(100_001)]

const LAYOUTS = {
  'JSON lines': linesOf(ids),
  'JSON lines with no final newline': lines.join('\n'),
  'JSON lines with CRLF, blank lines and padding': `\r\n${lines.join(' \r\n\t\r\n\f\n ')}\r\n\r\n`,
  'JSON lines from files that each had a byte-order mark': `\ufeff${lines.join('\n\ufeff')}\n`,
  'JSON lines ended by carriage returns': `${lines.join('\r')}\r`,
  'objects back to back': lines.join(''),
  'lines of objects back to back': lines.map((line, at) => line + ['', ' ', '\r\n'][at % 3]).join(''),
  'an array on one line': JSON.stringify(pings),
  'an array with an item on each line': `[\n${lines.join(',\n')}\n]\n`,
  'an array with leading commas': `[${lines.join('\n,')}\n]`,
  'a pretty-printed array': pretty(pings).replaceAll('\n', '\r\n'),
  'a pretty-printed array with no indentation': pretty(pings).replace(/^ +/gm, ''),
  'one array after another': `${JSON.stringify(pings.slice(0, 5))}\n${JSON.stringify(pings.slice(5))}\n`,
  'pretty-printed objects': pings.map((ping) => pretty(ping, '\t')).join('\n'),
  'pretty-printed objects with nothing between': pings.map((ping) => pretty(ping)).join(''),
  'objects that are wrapped once': lines.map((line) => line.replace(',', ',\n ')).join('\n'),
}

const WRAPPINGS = {
  'UTF-8': (text) => text,
  'UTF-8 with a byte-order mark': (text) => `\ufeff${text.replace(/^\ufeff/, '')}`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16 with no byte-order mark': (text) => Buffer.from(text, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'gzip with several members': (text) => Buffer.concat([...halves(text), ''].map((part) => gzipSync(part))),
  'UTF-16 gzipped twice': (text) => gzipSync(gzipSync(Buffer.from(`\ufeff${text}`, 'utf16le'))),
  ...(hasCompressors('reading zstd and mozLz4') && {
    'zstd with several frames': (text) => {
      const [first, second] = halves(text)
      const skippable = Buffer.from('502a4d1802000000ffff', 'hex')
      return Buffer.concat([
        skippable,
        zstd(first, `--stream-size=${first.length}`),
        zstd(''),
        zstd(second, '--no-check'),
      ])
    },
    mozLz4,
  }),
}

async function recordsIn(path) {
  const records = []
  for await (const record of readRecords(findInputs([path]), DEFAULT_LIMITS)) records.push(record)
  return records
}

for (const [layout, text] of Object.entries(LAYOUTS)) {
  test(`${layout} gives the same pings in every encoding and compression`, async () => {
    for (const [wrapping, wrap] of Object.entries(WRAPPINGS)) {
      const path = fileWith(wrap(text))
      const got = await read(path)
      assert.equal([got.rejected.slice(0, 3), got.problems, got.ignored], [[], [], 0], wrapping)
      assert.is(got.ids.join(), ids.join(), wrapping)
      assert.equal(
        got.pings.at(-1).viewFor(0).addons,
        Object.entries(pings[0].environment.addons.activeAddons),
        wrapping,
      )
      const records = await recordsIn(path)
      assert.is(records.map(({ bytes }) => JSON.parse(bytes.toString()).id).join(), ids.join(), wrapping)
    }
  })
}

test('a file may hold a single ping, or none', async () => {
  const [ping] = pings
  for (const text of [lines[0], pretty(ping), pretty([ping]), `[\n${lines[0]}\n]`, lines[0].replace(',', ',\n')]) {
    const got = await read(fileWith(text))
    assert.equal([got.ids, got.rejected], [['0'], []], text)
  }
  for (const text of ['', '\n \n', '\ufeff', '[]', '[\n]\n', gzipSync('')]) {
    const got = await read(fileWith(text))
    assert.equal([got.ids, got.rejected, got.problems], [[], [], []])
  }
})

test('forms may be mixed in one folder, whatever the files are called', async () => {
  const files = { 'a.json': gzipSync(lines[0]), 'b.gz': pretty([pings[1]]), 'c.csv': Buffer.from(lines[2], 'utf16le') }
  assert.equal((await read(folderWith(files))).ids, numbered(3))
})

test('a bad line costs only itself, even if it is the first', async () => {
  const bad = ['[]', '<html>502</html>', '"tail":1}}', '\0'.repeat(70_000), 'a,b,c']
  const cuts = Array.from({ length: lines[0].length - 1 }, (_, n) => Buffer.from(lines[0]).subarray(0, n + 1))
  for (const line of [...bad.map((text) => Buffer.from(text)), ...cuts]) {
    for (const after of [['1'], ['1', '2', '3']]) {
      const got = await read(fileWith(Buffer.concat([line, Buffer.from(`\n${linesOf(after)}`)])))
      assert.equal([got.ids, got.rejected], [after, [':1 not-json']], `${line.subarray(0, 300)}`)
      assert.ok(
        line.equals(got.letters[0].bytes) || line.toString().trim() === Buffer.from(got.letters[0].bytes).toString(),
      )
    }
  }
})

test('a cut-off object or a stray item among documents costs only itself, and has its line', async () => {
  const length = pretty(pings[0]).split('\n').length
  for (const cut of [pretty(pings[1]).slice(0, 30), '{\n  "a": [', '{\n  "a": 1,', '<html>']) {
    const got = await read(fileWith([pretty(pings[0]), cut, pretty(pings[2])].join('\n')))
    assert.equal([got.ids, got.rejected], [['0', '2'], [`:${length + 1} not-json`]])
  }
  const got = await read(
    fileWith(`[\n${lines[0]},\nnull, "a,]", [${lines[1]}],\n${lines[1].slice(0, 40)}\n${lines[2]}\n]`),
  )
  assert.equal(
    [got.ids, got.rejected],
    [
      ['0', '2'],
      [':3 not-json', ':3 not-json', ':3 not-json', ':4 not-json'],
    ],
  )
})

test('gzip members after zero padding are read, wherever the padding starts and ends', async () => {
  const member = (id, bulk) => gzipSync(linesOf([id], { bulk: 'x'.repeat(bulk) }), { level: 0 })
  const fillingOneRead = (256 << 10) - (member('a', 262_000).length - 262_000)
  for (const bulk of [0, fillingOneRead - 1, fillingOneRead, fillingOneRead + 1]) {
    for (const padding of [Buffer.alloc(0), Buffer.alloc(1), Buffer.alloc(600_000)]) {
      const got = await read(fileWith(Buffer.concat([member('a', bulk), padding, member('b', 0), padding])))
      assert.equal([got.ids, got.problems], [['a', 'b'], []])
    }
  }
})

test('a cut-off gzip file keeps every line before the cut, and is named', async () => {
  const stored = gzipSync(linesOf(ids), { level: 0 })
  const got = await read(fileWith(stored.subarray(0, stored.indexOf('"id":"1400"'))))
  assert.is(got.ids.join(), numbered(1400).join())
  assert.equal(got.rejected, [':1401 not-json'])
  const message = 'FILE ends in the middle of its gzip data after line 1,400; fetch the file again'
  assert.equal(got.problems, [{ kind: 'damaged', message }])
})

test('compressed data that is cut off or altered is never taken for whole', async () => {
  const flipped = gzipSync(linesOf(ids))
  flipped[flipped.length - 6] ^= 1
  const others = hasCompressors('damaged zstd and mozLz4') ? [zstd(linesOf(ids)), mozLz4(linesOf(ids))] : []
  const cuts = [gzipSync(linesOf(ids)), ...others].flatMap((whole) =>
    [9, 2000, -1].map((end) => whole.subarray(0, end)),
  )
  for (const bytes of [flipped, ...cuts]) {
    assert.equal(
      (await read(fileWith(bytes))).problems.map(({ kind }) => kind),
      ['damaged'],
    )
  }
})

test('a file that is not pings is named with what it seems to be, and makes no dead letters', async () => {
  const noise = Buffer.from(Array.from({ length: 200_000 }, (_, n) => Math.imul(n * n, 2654435761) >>> 24))
  const startingWith = (magic) => Buffer.concat([Buffer.from(magic, 'latin1'), noise])
  const cases = [
    ['a PNG image', startingWith('\x89PNG\r\n')],
    ['compressed with xz (decompress it first)', startingWith('\xfd7zXZ\0')],
    [
      'a tar archive (unpack it first)',
      gzipSync(`${'pings'.padEnd(257, '\0')}ustar${'\0'.repeat(250)}${linesOf(ids)}`),
    ],
    ['binary data', noise],
    ['a CSV table', 'client,day\na,1\n'],
    ['a CSV table', gzipSync(`"id";"ping"\r\n${'1;"{""a"":1}"\r\n'.repeat(100_000)}`)],
    ['HTML or XML', `<!doctype html>\n${'<p>text</p>\n'.repeat(100)}`],
    ['plain text', '[info] a line of a log\n'.repeat(100)],
  ]
  for (const [what, content] of cases) {
    const got = await read(fileWith(content))
    const message = `FILE was not read as pings: it seems to be ${what}`
    assert.equal([got.problems, got.rejected.length], [[{ kind: 'not-pings', message }], 0])
  }
})

test("2014 dump lines take their file's modification time, and other pings do not", async () => {
  const dumpLine = (digit) => `${digit.repeat(36)}\t{"clientID":"c"}`
  const path = fileWith(`${dumpLine('1')}\n${lines[0]}\n${dumpLine('2')}`)
  utimesSync(path, 1_400_000_000, 1_400_000_000)
  const got = await read(path, { projections: [{ reads: [{ type: DUMP_2014 }, { type: 'main' }], fields: {} }] })
  assert.equal(got.pings.map(({ type, submitted }) => [type, submitted / 1e6]).sort(), [
    [DUMP_2014, 1_400_000_000],
    [DUMP_2014, 1_400_000_000],
    ['main', 1_483_610_400],
  ])
  assert.equal(
    (await recordsIn(path)).map(({ fileTime }) => fileTime),
    [1.4e15, 1.4e15, 1.4e15],
  )
})

const data = realData("reading Firefox's own archive")
if (data) {
  test("Firefox's own archive is read", async () => {
    const names = readdirSync(`${data}/firefox-153/archived/2026-12`).sort()
    const got = await read(`${data}/firefox-153/archived`)
    assert.equal(
      got.ids,
      names.filter((name) => name.includes('.main.')).map((name) => name.split('.')[1]),
    )
    assert.equal([got.ignored, got.rejected], [1, []])
  })
}

test.run()
