import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'

const require = createRequire(import.meta.url)
const lz4 = (): typeof import('lz4-napi') => require('lz4-napi')
const snappy = (): typeof import('snappy') => require('snappy')
const zstd = (): typeof import('@mongodb-js/zstd') => require('@mongodb-js/zstd')

export const LZ4 = 3

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1')
const XERIAL_HEADER_BYTES = 16

/** librdkafka writes one raw block; Java writes a header and then blocks, each after its length. */
function unsnappy(bytes: Buffer): Buffer {
  const inflate = (block: Buffer): Buffer => snappy().uncompressSync(block, { asBuffer: true }) as Buffer
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return inflate(bytes)
  const blocks = []
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at)
    blocks.push(inflate(bytes.subarray(at + 4, end)))
    at = end
  }
  return Buffer.concat(blocks)
}

/** By the number that a batch's attributes give its codec. */
export const DECOMPRESSORS: readonly ((bytes: Buffer) => Buffer | Promise<Buffer>)[] = [
  (bytes) => bytes,
  (bytes) => promisify(gunzip)(bytes, { chunkSize: 256 << 10 }),
  unsnappy,
  (bytes) => lz4().decompressFrameSync(bytes),
  (bytes) => zstd().decompress(bytes),
]

export function compressLz4(bytes: Buffer): Promise<Buffer> {
  return lz4().compressFrame(bytes)
}
