import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import { causeOf, codeOf, DamagedData, PingmillError } from '../util/errors.js'
import { inflateZstd } from '../util/zstd.js'

const require = createRequire(import.meta.url)
const lz4 = (): typeof import('lz4-napi') => require('lz4-napi')
const snappy = (): typeof import('snappy') => require('snappy')

export const LZ4 = 3

/** For gzip and zstd, which can inflate a batch to gigabytes. Snappy and LZ4 give at most 255 bytes for one. */
const LARGEST_BATCH = 256 << 20
const TOO_LARGE = 'it inflates to more than 256 MiB'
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

async function unzstd(bytes: Buffer): Promise<Buffer> {
  const chunks = []
  let size = 0
  for await (const chunk of inflateZstd([bytes])) {
    size += chunk.length
    if (size > LARGEST_BATCH) throw new Error(TOO_LARGE)
    chunks.push(chunk)
  }
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
}

/** By the number that a batch's attributes give its codec. */
const DECOMPRESSORS: readonly ((bytes: Buffer) => Buffer | Promise<Buffer>)[] = [
  (bytes) => bytes,
  (bytes) => promisify(gunzip)(bytes, { chunkSize: 256 << 10, maxOutputLength: LARGEST_BATCH }),
  unsnappy,
  (bytes) => lz4().decompressFrameSync(bytes),
  unzstd,
]

/** The records of the batch that starts at `offset`. */
export async function decompress(codec: number, bytes: Buffer, offset: number): Promise<Buffer> {
  try {
    return await DECOMPRESSORS[codec](bytes)
  } catch (cause) {
    const why = codeOf(cause) === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE : causeOf(cause)
    const words = cause instanceof DamagedData ? `it ${why}` : why
    throw new PingmillError(`cannot read the batch at offset ${offset} (${words}); check its producer`, { cause })
  }
}

export function compressLz4(bytes: Buffer): Promise<Buffer> {
  return lz4().compressFrame(bytes)
}
