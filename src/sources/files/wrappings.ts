// The compressions and encodings that text may be saved in, each told by its first bytes.

import { isGzip } from '../../decode/records.js'
import { DamagedData } from '../../util/errors.js'
import { inflateZstd, isZstd } from '../../util/zstd.js'
import { type ByteSource, chunksOf, peek, readAll, StreamSource } from './byte-source.js'
import { gunzip } from './gzip.js'

type Unwrap = (source: ByteSource) => AsyncIterable<Uint8Array>

/** Enough for a file that was gzipped twice and holds UTF-16; a bound, because gzip data can inflate to itself. */
const MOST_WRAPPINGS = 3

/** Firefox's own compressed files are this magic string, the size once decompressed, and one LZ4 block. */
const MOZ_LZ4_MAGIC = 'mozLz40\0'
const LARGEST_MOZ_LZ4 = 128 << 20

async function* unMozLz4(source: ByteSource): AsyncGenerator<Uint8Array> {
  const block = (await readAll(source, LARGEST_MOZ_LZ4))?.subarray(MOZ_LZ4_MAGIC.length)
  if (block && block.length < 4) throw DamagedData.cutOff('mozLz4')
  if (!block || block.readUInt32LE() > LARGEST_MOZ_LZ4)
    throw DamagedData.invalid('mozLz4', 'it claims more than 128 MiB')
  const { uncompressSync } = await import('lz4-napi')
  let text: Buffer | undefined
  try {
    text = uncompressSync(block)
  } catch {
    // A block that cannot be decoded is reported like one that comes out short.
  }
  if (text?.length !== block.readUInt32LE()) throw DamagedData.invalid('mozLz4', 'it is cut off or altered')
  yield text
}

function transcoding(encoding: 'utf-16le' | 'utf-16be'): Unwrap {
  return async function* (source) {
    const decoder = new TextDecoder(encoding)
    // Half a character at the end is dropped: the rest of it may be yet to be written.
    for await (const chunk of chunksOf(source)) yield Buffer.from(decoder.decode(chunk, { stream: true }))
  }
}

function unwrapperFor(head: Buffer): Unwrap | undefined {
  const start = head.toString('latin1', 0, MOZ_LZ4_MAGIC.length)
  if (isGzip(head)) return gunzip
  if (isZstd(head)) return (source) => inflateZstd(chunksOf(source, 64 << 10))
  if (start.startsWith(MOZ_LZ4_MAGIC)) return unMozLz4
  if (/^(\xff\xfe(?!\0\0)|[\s[{]\0[^\0]\0)/.test(start)) return transcoding('utf-16le')
  if (/^(\xfe\xff|\0[\s[{]\0[^\0])/.test(start)) return transcoding('utf-16be')
  return undefined
}

export function isWrapped(head: Buffer): boolean {
  return unwrapperFor(head) !== undefined
}

/** What `source` holds as UTF-8; `source` itself if it is that already. */
export async function plainText(source: ByteSource): Promise<ByteSource> {
  let text = source
  for (let layer = 0; layer < MOST_WRAPPINGS; layer++) {
    const unwrap = unwrapperFor(await peek(text, MOZ_LZ4_MAGIC.length))
    if (!unwrap) break
    text = new StreamSource(unwrap(text), text)
  }
  return text
}
