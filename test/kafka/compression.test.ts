import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { decompress } from '../../src/kafka-client/compression.js'
import { hasCompressors, zstd } from '../sources/compressors.js'

const codecs = [[1, gzipSync], ...(hasCompressors('zstd batches') ? [[4, zstd]] : [])]

test('a batch that is cut off, or inflates past the bound, is named by its offset', async () => {
  const text = Buffer.alloc(8 << 20, 'ping')
  for (const [codec, compress] of codecs) {
    const packed = compress(text)
    const failureOf = (bytes) => decompress(codec, bytes, 17).then(() => 'none', String)
    assert.ok((await decompress(codec, packed, 17)).equals(text))
    assert.match(await failureOf(packed.subarray(0, -9)), 'cannot read the batch at offset 17')
    assert.match(await failureOf(Buffer.concat(Array(33).fill(packed))), '17 (it inflates to more than 256 MiB)')
  }
})

test.run()
