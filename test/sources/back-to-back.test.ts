import { appendFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { mainLine } from '../decode/records.js'
import { fileWith, numbered, read } from './reading.js'

const limits = { maxRecordBytes: 100_000, maxDepth: 512 }
const bulky = (id, size = 40_000) => mainLine(id, { bulk: '}{"\\'.repeat(size / 6) })

test('one line of objects may be longer than any record and than a split, and a bad one costs only itself', async () => {
  const ids = numbered(450)
  const objects = ids.map((id) => bulky(id))
  objects.splice(200, 0, bulky('large', 2_000_000), '{"bad":nul}')
  const got = await read(fileWith(`${mainLine('first')}\n${objects.join('')}\n${mainLine('last')}\n`), { limits })
  assert.equal(
    [got.ids, got.rejected],
    [
      ['first', ...ids, 'last'],
      [':2 too-large', ':2 not-json'],
    ],
  )
})

test('a line of objects that grows is read on from its unfinished one', async () => {
  const positions = new Map()
  const text = numbered(4)
    .map((id) => mainLine(id))
    .join('')
  const path = fileWith(text.slice(0, -300))
  assert.equal((await read(path, { positions })).ids, ['0', '1'])
  appendFileSync(path, text.slice(-300))
  assert.equal((await read(path, { positions })).ids, ['2', '3'])
})

test('lines with a prefix are not taken for a table, a text or a document', async () => {
  const ids = numbered(30)
  for (const prefix of ['CreateTime:1483610400000\t', '"key"\t', '[2017-01-05 10:00:00] ', '7,', '\0\0\0\0\x01']) {
    const got = await read(fileWith(ids.map((id) => `${prefix}${mainLine(id)}\r\n`).join('')))
    assert.equal([got.ids, got.rejected, got.problems], [ids, [], []], prefix)
  }
})

test.run()
