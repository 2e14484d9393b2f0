import { createHash } from 'node:crypto'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { inflateZstd } from '../../src/util/zstd.js'
import { pingmill } from '../support/cli.js'
import { scratch } from '../support/scratch.js'
import { hasCompressors, zstd } from './compressors.js'
import { fileWith, linesOf, numbered, read } from './reading.js'

const ids = numbered(300)
const text = linesOf(ids)
const noise = (seed, bytes) => createHash('shake128', { outputLength: bytes }).update(seed).digest()

async function inflated(chunks) {
  const all = []
  for await (const chunk of inflateZstd(chunks)) all.push(chunk)
  return Buffer.concat(all)
}

if (hasCompressors('reading zstd')) {
  test('a --long file is whole, though it repeats what came 40 MiB before', async () => {
    const far = noise('far', 1 << 20)
    const whole = Buffer.concat([far, noise('between', 40 << 20), far])
    const packed = zstd(whole, '--long', '-1')
    assert.ok(packed.length < whole.length - far.length / 2)
    assert.ok((await inflated([packed])).equals(whole))
  })

  test('frames may be split anywhere, end with a full buffer, and be read side by side', async () => {
    const skippable = Buffer.from('5f2a4d1803000000010203', 'hex')
    const full = 'x'.repeat(512 << 10)
    const packed = Buffer.concat([zstd(text), skippable, zstd(full, '--no-check'), skippable, zstd(full)])
    const results = await Promise.all([inflated([packed]), inflated([...packed].map((byte) => Buffer.of(byte)))])
    for (const result of results) assert.ok(result.toString() === text + full + full)
  })

  test('no cut and no flipped bit gives other text without an error', async () => {
    const packed = zstd(text)
    for (let at = 1; at < packed.length; at++) {
      assert.match(await inflated([packed.subarray(0, at)]).catch(String), 'ends in the middle of its zstd data')
      const result = await inflated([packed.with(at, packed[at] ^ (1 << (at % 8)))]).then(String, () => text)
      assert.ok(result === text, `byte ${at}`)
    }
  })

  test('a wrong checksum fails the run', async () => {
    const packed = zstd(text)
    const path = fileWith(packed.with(-1, packed.at(-1) ^ 1))
    const { status, stderr } = await pingmill(['run', path, '--out', scratch()])
    assert.is(status, 1)
    assert.match(stderr, `${path} has damaged zstd data (its checksum is wrong`)
  })

  test('a file that needs a dictionary or too large a window is named, with how to read it', async () => {
    const dictionary = `${scratch()}/dictionary`
    zstd('', '--train', fileWith(text), '-B1000', '--maxdict=2000', '-o', dictionary)
    for (const [packed, message] of [
      [zstd(text, '-D', dictionary), /^cannot read FILE: it needs a zstd dictionary; .* -D /],
      [zstd(text, '--long=28'), /^cannot read FILE: it needs a zstd window of more than 128 MiB; .*--long/],
      [Buffer.concat([zstd(text), Buffer.from('and more')]), /something else follows a frame\) after line 300/],
    ]) {
      assert.match((await read(fileWith(packed))).problems[0].message, message)
    }
  })
}

test.run()
