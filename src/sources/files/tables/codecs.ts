// The compressions of a Parquet page or an Avro block, each of which is inflated whole.
import { brotliDecompressSync, gunzipSync, inflateRawSync } from 'node:zlib'
import { uncompressSync as unLz4 } from 'lz4-napi'
import { uncompressSync as unSnappy } from 'snappy'
import { codeOf, PingmillError } from '../../../util/errors.js'
import { inflateZstdSync } from '../../../util/zstd.js'

/** Of a page or block, compressed or not. Writers aim at about 1 MiB. */
const LARGEST_PART = 256 << 20

function tooLarge(): Error {
  return new PingmillError('it claims a page or block of more than 256 MiB; write it with smaller ones')
}

export function checkedSize(size: number): number {
  if (!(size >= 0)) throw new Error('a size is negative')
  if (size > LARGEST_PART) throw tooLarge()
  return size
}

function bounded(inflate: (bytes: Uint8Array, options: { maxOutputLength: number }) => Buffer) {
  return (bytes: Uint8Array): Buffer => {
    try {
      return inflate(bytes, { maxOutputLength: LARGEST_PART })
    } catch (error) {
      throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? tooLarge() : error
    }
  }
}

export const gzip = bounded(gunzipSync)
export const deflate = bounded(inflateRawSync)
export const brotli = bounded(brotliDecompressSync)

export function zstd(bytes: Uint8Array): Buffer {
  const chunks = []
  let size = 0
  for (const chunk of inflateZstdSync(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))) {
    size = checkedSize(size + chunk.length)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

export function snappy(bytes: Uint8Array): Buffer {
  // It starts with its size once inflated, as a varint.
  let size = 0
  for (let at = 0; at === 0 || (at < 5 && bytes[at - 1] >= 128); at++) size += (bytes[at] & 127) * 128 ** at
  checkedSize(size)
  return unSnappy(bytes, { asBuffer: true }) as Buffer
}

export function lz4(bytes: Uint8Array, size: number): Buffer {
  const sized = Buffer.concat([Buffer.alloc(4), bytes])
  sized.writeUInt32LE(checkedSize(size))
  return unLz4(sized)
}
