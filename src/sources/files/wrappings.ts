// The compressions and encodings that text may be saved in, each told by its first bytes.

import { isGzip } from '../../decode/records.js'
import { DamagedData } from '../../util/errors.js'
import { inflateZstd, isZstd } from '../../util/zstd.js'
import { type ByteSource, chunksOf, peek, readAll, StreamSource } from './byte-source.js'
import { gunzip } from './gzip.js'

type Unwrap = (source: ByteSource) => AsyncIterable<Uint8Array>

/** Enough for a file that was gzipped twice and holds UTF-16; a bound, because gzip data can inflate to itself. */
const MOST_WRAPPINGS = 3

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

// Firefox's own compressed files: a magic string, the size once decompressed, and one LZ4 block.

export const MOZ_LZ4_MAGIC = 'mozLz40\0'
const MOZ_LZ4_HEADER_BYTES = 12
const LARGEST_MOZ_LZ4 = 128 << 20
const SHORTEST_MATCH = 4
const LENGTH_GOES_ON = 15

/** Decodes one LZ4 block into exactly `size` bytes; undefined if it is not such a block. */
function decodeLz4Block(block: Uint8Array, size: number): Buffer | undefined {
  const output = Buffer.allocUnsafe(size)
  let read = 0
  let written = 0
  const lengthFrom = (nibble: number): number => {
    let length = nibble
    if (nibble !== LENGTH_GOES_ON) return length
    while (block[read] === 255) length += block[read++]
    return length + (block[read++] ?? 0)
  }

  while (read < block.length) {
    const token = block[read++]
    const literals = lengthFrom(token >> 4)
    if (read + literals > block.length || written + literals > size) return undefined
    for (const end = read + literals; read < end; ) output[written++] = block[read++]
    if (read === block.length) break

    const distance = block[read++] | (block[read++] << 8)
    const end = written + lengthFrom(token & 15) + SHORTEST_MATCH
    if (read > block.length || distance === 0 || distance > written || end > size) return undefined
    for (; written < end; written++) output[written] = output[written - distance]
  }
  return written === size ? output : undefined
}

export async function* unMozLz4(source: ByteSource): AsyncGenerator<Uint8Array> {
  const file = await readAll(source, LARGEST_MOZ_LZ4)
  if (file && file.length < MOZ_LZ4_HEADER_BYTES) throw DamagedData.cutOff('mozLz4')
  const size = file?.readUInt32LE(MOZ_LZ4_MAGIC.length) ?? Number.POSITIVE_INFINITY
  if (!file || size > LARGEST_MOZ_LZ4) throw DamagedData.invalid('mozLz4', 'it claims more than 128 MiB')
  const text = decodeLz4Block(file.subarray(MOZ_LZ4_HEADER_BYTES), size)
  if (!text) throw DamagedData.invalid('mozLz4', 'it is cut off or altered')
  yield text
}
