import { appendFileSync, readdirSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startDecodingThreads } from '../../src/sources/files/read-inputs.js'
import { UsageError } from '../../src/util/errors.js'
import { mainLine } from '../decode/records.js'
import { pingmill } from '../support/cli.js'
import { scratch } from '../support/scratch.js'
import { hasCompressors, zstd } from './compressors.js'
import { fileWith, folderWith, linesOf, read } from './reading.js'

const MEGABYTE = 1_000_000
const PRINT_PEAK = `process.on('exit', () => console.error('peak kB', process.resourceUsage().maxRSS))`

/** Runs a file that holds one monstrous record between two pings. */
async function assertRefused(path, reason, { line = 2, startsWith }) {
  const out = scratch()
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(PRINT_PEAK)}` }
  const { status, stdout, stderr } = await pingmill(['run', path, '--out', out, '--threads', 2, '--json'], { env })
  assert.is(status, 0, stderr)
  const { read: records, accepted, rejected } = JSON.parse(stdout)
  assert.equal([records, accepted, rejected], [3, 2, 1])
  const peaks = [...stderr.matchAll(/peak kB (\d+)/g)].map(([, kilobytes]) => kilobytes * 1024)
  assert.ok(peaks.length > 0 && Math.max(...peaks) < 600 * MEGABYTE, stderr)

  const [file] = readdirSync(join(out, 'dead-letters'))
  const letter = JSON.parse(readFileSync(join(out, 'dead-letters', file), 'utf8'))
  assert.equal([letter.reason, letter.origin], [reason, `${path}:${line}`])
  const bytes = Buffer.from(letter.bytes, 'base64')
  assert.equal([bytes.length, bytes.toString('latin1', 0, startsWith.length)], [1 << 20, startsWith])
}

/** A sparse file, so that the test needs no disk. */
function withHole(before, bytes, after) {
  const path = fileWith(before)
  truncateSync(path, Buffer.byteLength(before) + bytes)
  appendFileSync(path, after)
  return path
}

/** Members or frames that follow each other inflate to one text. */
function bomb(compress, before, after) {
  const tenMegabytes = compress('x'.repeat(10 * MEGABYTE))
  return Buffer.concat([compress(before), ...Array(60).fill(tenMegabytes), compress(after)])
}

const startsWith = '{"bulk":"'
const [BEFORE, AFTER] = [`${linesOf(['a'])}${startsWith}`, `"}\n${linesOf(['b'])}`]

test('a 900 MB line is refused in bounded memory, and the next one counts', async () => {
  await assertRefused(withHole(BEFORE, 900 * MEGABYTE, AFTER), 'too-large', { startsWith })
})

test('so is a 900 MB item of an array', async () => {
  const path = withHole(`[${mainLine('a')},${startsWith}`, 900 * MEGABYTE, `"},${mainLine('b')}]`)
  await assertRefused(path, 'too-large', { line: 1, startsWith })
})

test('so is a line of a compressed file that inflates to 600 MB', async () => {
  for (const compress of hasCompressors('a zstd bomb') ? [gzipSync, zstd] : [gzipSync]) {
    await assertRefused(fileWith(bomb(compress, BEFORE, AFTER)), 'too-large', { startsWith })
  }
})

test('so is a gzip body that inflates to 600 MB', async () => {
  const payload = bomb((text) => gzipSync(text, { level: 1 }), startsWith, '"}').toString('base64')
  const path = fileWith(`${linesOf(['a'])}${JSON.stringify({ attributeMap: {}, payload })}\n${linesOf(['b'])}`)
  await assertRefused(path, 'too-large', { startsWith: '{"attributeMap"' })
})

test('a million nested brackets are too deep wherever they are, and the next record counts', async () => {
  const brackets = '['.repeat(1_000_000) + ']'.repeat(1_000_000)
  const braces = `${'{"payload":'.repeat(600_000)}1${'}'.repeat(600_000)}`
  for (const record of [brackets, brackets.slice(0, 1_000_000), braces, `{"environment":{"addons":${brackets}}}`]) {
    const got = await read(fileWith(`${record}\n${linesOf(['a'])}`))
    assert.equal([got.ids, got.rejected], [['a'], [':1 too-deep']])
  }
  const got = await read(fileWith(`[${mainLine('a')},${brackets},${mainLine('b')}]`))
  assert.equal([got.ids, got.rejected], [['a', 'b'], [':1 too-deep']])
})

test('a record of exactly the limit is read, and one byte more is not, in every form', async () => {
  for (const maxRecordBytes of [1000, 2 << 20]) {
    const sized = (id, size) => mainLine(id, { bulk: 'x'.repeat(size - Buffer.byteLength(mainLine(id, { bulk: '' }))) })
    const [over, exact] = [sized('over', maxRecordBytes + 1), sized('exact', maxRecordBytes)]
    for (const text of [`${over}\n${exact}\n`, `${over}\r\n${exact}\r\n`, `${over}\n${exact}`, `[${over},${exact}]`]) {
      const got = await read(fileWith(text), { limits: { maxRecordBytes, maxDepth: 512 } })
      assert.equal([got.ids, got.rejected], [['exact'], [':1 too-large']])
    }
  }
})

test('a flood of tiny bad lines comes in bounded batches', async () => {
  const got = await read(fileWith(`${linesOf(['a'])}${'x\n'.repeat(100_000)}`))
  assert.is(got.rejected.length, 100_000)
  assert.ok(got.batches >= 10)
})

test('threads that run further ahead than they may wait, and go on when their batches are taken', async () => {
  const member = gzipSync(`${'x'.repeat(1 << 20)}\n`)
  const file = (id) => Buffer.concat([...Array(70).fill(member), gzipSync(linesOf([id]))])
  const got = await read(folderWith({ a: file('a'), b: file('b'), c: file('c') }), {
    threads: startDecodingThreads([{ name: 'large', size: 1 << 30 }], 2),
  })
  assert.equal([got.ids, got.rejected.length], [['a', 'b', 'c'], 210])
})

test('the record limit can be raised to 128 MiB, and no further', async () => {
  const path = fileWith(linesOf(['a'], { bulk: 'x'.repeat(20 << 20) }))
  const readWith = (maxRecordBytes) => read(path, { threads: 2, limits: { maxRecordBytes, maxDepth: 512 } })
  assert.equal((await readWith(128 << 20)).ids, ['a'])
  assert.instance(await readWith(129 << 20).catch((error) => error), UsageError)
})

test.run()
