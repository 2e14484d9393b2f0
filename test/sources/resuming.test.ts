import { appendFileSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { findInputs, readInputs } from '../../src/sources/files/read-inputs.js'
import { mainLine, mainPing, mainReader } from '../decode/records.js'
import { seeded } from '../support/seeded.js'
import { fileWith, folderWith, linesOf, numbered, read } from './reading.js'

/** A file, and runs over it that share their positions. */
function runsOver(content) {
  const [path, positions] = [fileWith(content), new Map()]
  const run = async (options = {}) => {
    const { ids, rejected } = await read(path, { positions, ...options })
    return [ids, rejected]
  }
  return { path, positions, run }
}

test('an unchanged file is not read again, even if it is touched', async () => {
  const { path, positions, run } = runsOver(`${linesOf(['a'])}bad\n${mainLine('b')}`)
  assert.equal(await run(), [['a', 'b'], [':2 not-json']])
  const again = await read(path, { positions })
  assert.equal([again.ids, again.rejected, again.bytesRead], [[], [], readFileSync(path).length])
  utimesSync(path, 1000, 1000)
  assert.equal(await run(), [[], []])
})

test('a grown file is read from where it stopped, with the right line numbers', async () => {
  for (const wrap of [(text) => text, gzipSync, (text) => Buffer.from(text, 'utf16le')]) {
    const { path, run } = runsOver(wrap(`${linesOf(['a'])}\n${mainLine('b')}`))
    assert.equal(await run(), [['a', 'b'], []])
    appendFileSync(path, wrap(`\r\nbad\n${linesOf(['c'])}`))
    assert.equal(await run(), [['c'], [':4 not-json']])
  }
})

test('a last line that was cut off has one dead letter, and counts if it is ever finished', async () => {
  const { path, run } = runsOver(linesOf(['a']) + mainLine('b').slice(0, 50))
  assert.equal(await run(), [['a'], [':2 not-json']])
  assert.equal(await run(), [[], []])
  appendFileSync(path, `${mainLine('b').slice(50)}\n${'x'.repeat(50)}\n${mainLine('c').slice(0, 50)}`)
  assert.equal(await run(), [['b'], [':3 not-json', ':4 not-json']])
  appendFileSync(path, `\n${linesOf(['d'])}`)
  assert.equal(await run(), [['d'], []])
})

test('a file that is read while it is being written gives each ping once, wherever the writes end', async () => {
  const ids = numbered(6)
  const pings = ids.map((id) => mainPing(id))
  const contents = [
    Buffer.from(linesOf(ids).replaceAll('\n', '\r\n')),
    Buffer.from(JSON.stringify(pings)),
    Buffer.from(`\ufeff${JSON.stringify(pings, null, 2)}`),
    Buffer.from(`\ufeff${pings.map((ping) => JSON.stringify(ping, null, 2)).join('\n')}`, 'utf16le'),
    gzipSync(linesOf(ids)),
  ]
  const property = fc.asyncProperty(
    fc.constantFrom(...contents),
    fc.array(fc.nat(9000), { maxLength: 5 }),
    async (content, cuts) => {
      const { path, run } = runsOver('')
      const got = []
      for (const end of [...cuts.map((cut) => cut % content.length).sort((a, b) => a - b), content.length]) {
        appendFileSync(path, content.subarray(readFileSync(path).length, end))
        got.push(...(await run())[0])
      }
      assert.equal(got, ids)
    },
  )
  await fc.assert(property, seeded(120))
})

test('a replaced file is read afresh, be it shorter, longer or the same size', async () => {
  const ids = numbered(5000, 1000)
  for (const replacement of [ids.slice(0, 10), ['0', ...ids], ids.with(150, 'edit')]) {
    const { path, run } = runsOver(linesOf(ids))
    utimesSync(path, 1000, 1000)
    await run()
    writeFileSync(path, linesOf(replacement))
    assert.is((await run())[0].join(), replacement.join())
  }
})

test('a problem is reported on every run, until the file is fetched again', async () => {
  const whole = gzipSync(linesOf(numbered(10)), { level: 0 })
  const { path, positions } = runsOver(whole.subarray(0, whole.indexOf('"id":"4"')))
  const [first, second] = [await read(path, { positions }), await read(path, { positions })]
  assert.equal([first.ids, first.problems.length], [numbered(4), 1])
  assert.equal([second.ids, second.rejected, second.problems], [[], [], first.problems])
  writeFileSync(path, whole)
  const third = await read(path, { positions })
  assert.equal([third.ids, third.problems], [numbered(6, 4), []])
})

test('a file that goes away before its turn is a problem, and the others are read', async () => {
  const folder = folderWith({ a: linesOf(['a']), b: linesOf(['b']) })
  const inputs = findInputs([folder])
  rmSync(`${folder}/a`)
  const outcomes = []
  for await (const { pings, problem } of readInputs(inputs, {
    projections: [mainReader],
    limits: DEFAULT_LIMITS,
    threads: 1,
  })) {
    outcomes.push(problem?.message ?? [...pings][0].documentId)
  }
  assert.equal(outcomes, [`cannot read ${folder}/a: it does not exist`, 'b'])
})

/** About 50 MB, so several parts, in lines from empty to longer than a read. Every seventh is bad. */
function largeText() {
  const lines = numbered(30_000).map((id, n) => {
    const bulk = 'x'.repeat(n % 1000 === 999 ? 1_200_000 : (n * n) % 700)
    return n % 7 === 3 ? mainLine(id, { bulk }).slice(0, -1) : n % 7 === 5 ? '' : mainLine(id, { bulk })
  })
  const ids = numbered(lines.length).filter((_, n) => n % 7 !== 3 && n % 7 !== 5)
  const badLines = lines.flatMap((_, n) => (n % 7 === 3 ? n + 1 : []))
  return { text: lines.join('\n'), ids, badLines }
}

test('threads, parts and stopping after any batch change neither the pings, their order nor the origins', async () => {
  const { text, ids, badLines } = largeText()
  const folder = folderWith({ a: text, b: gzipSync(text, { level: 1 }), c: text })
  const origins = ['a', 'b', 'c'].flatMap((name) => badLines.map((line) => `/${name}:${line} not-json`))
  const size = findInputs([folder]).reduce((sum, input) => sum + input.size, 0)
  for (const [threads, batches] of [[1], [3], [1, 4], [2, 5]]) {
    const [positions, runs] = [new Map(), []]
    do runs.push(await read(folder, { positions, threads, batches }))
    while (runs.at(-1).batches === batches)
    assert.is(runs.length > 1, batches !== undefined)
    assert.ok(runs.flatMap((run) => run.ids).join() === [ids, ids, ids].join(), 'the pings')
    assert.ok(runs.flatMap((run) => run.rejected).join() === origins.join(), 'the origins')
    assert.is(runs.at(-1).bytesRead, size)
  }
})

test('a line that starts or ends exactly where two parts meet is read once', async () => {
  const padded = (id, length) => `${mainLine(id)}${' '.repeat(length - Buffer.byteLength(mainLine(id)) - 1)}\n`
  const half = 7 << 20
  for (const shift of [-2, -1, 0, 1, 2]) {
    const got = await read(fileWith(`${padded('a', half + shift)}${padded('b', half - shift - 4)}bad\n`))
    assert.equal([got.ids, got.rejected], [['a', 'b'], [':3 not-json']])
  }
})

test.run()
