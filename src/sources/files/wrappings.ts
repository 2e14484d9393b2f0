// The compressions and encodings that text may be saved in, each told by its first bytes.
import { isGzip } from '../../decode/record-forms.js'
import { type ByteSource, chunksOf, peek, StreamSource } from './byte-source.js'
import { gunzip } from './gzip.js'
import { MOZ_LZ4_MAGIC, unMozLz4 } from './moz-lz4.js'
import { isZstd, unzstd } from './zstd.js'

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
  if (isZstd(head)) return unzstd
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
