// Node 20 has no zstd. The frames are walked here (RFC 8878) and the library is given one block at a time, because
// on its own it allocates any window that a header asks for, and inflates all that it is given at once.
import { causeOf } from '../../util/errors.js'
import { type ByteSource, peek, skipTo } from './byte-source.js'
import { DamagedData } from './damaged-data.js'

const FRAME_MAGIC = 0xfd2fb528
const SKIPPABLE_MAGIC_PREFIX = 0x184d2a5
const LARGEST_WINDOW = 128 << 20
const BLOCK_HEADER_BYTES = 3
const RUN_LENGTH_BLOCK = 1

export function isZstd(head: Buffer): boolean {
  const magic = head.length >= 4 ? head.readUInt32LE() : 0
  return magic === FRAME_MAGIC || magic >>> 4 === SKIPPABLE_MAGIC_PREFIX
}

async function peekExactly(source: ByteSource, length: number): Promise<Buffer> {
  const bytes = await peek(source, length)
  if (bytes.length < length) throw DamagedData.cutOff('zstd')
  return bytes
}

async function take(source: ByteSource, length: number): Promise<Buffer> {
  const bytes = await peekExactly(source, length)
  await skipTo(source, source.offset + length)
  return bytes
}

async function takeFrameHeader(source: ByteSource): Promise<{ header: Buffer; checksumBytes: number }> {
  const flags = (await peekExactly(source, 5))[4]
  const isOneSegment = (flags & 0x20) !== 0
  const sizeBytes = flags >> 6 ? 1 << (flags >> 6) : Number(isOneSegment)
  const header = await take(source, 5 + Number(!isOneSegment) + [0, 1, 2, 4][flags & 3] + sizeBytes)
  const size = header.subarray(header.length - sizeBytes).reduceRight((high, byte) => high * 256 + byte, 0)
  const window = isOneSegment ? size : 2 ** (10 + (header[5] >> 3))
  if (window > LARGEST_WINDOW) throw DamagedData.invalid('zstd', 'it needs a window of more than 128 MiB')
  return { header, checksumBytes: flags & 4 }
}

async function* inflateFrame(source: ByteSource): AsyncGenerator<Uint8Array> {
  const { Decompress } = await import('fzstd')
  const inflated: Uint8Array[] = []
  const decoder = new Decompress((bytes) => inflated.push(bytes))
  let { header, checksumBytes } = await takeFrameHeader(source)
  for (let isLast = false; !isLast; header = Buffer.alloc(0)) {
    const bits = (await peekExactly(source, BLOCK_HEADER_BYTES)).readUIntLE(0, BLOCK_HEADER_BYTES)
    isLast = (bits & 1) === 1
    const contentBytes = ((bits >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : bits >> 3
    const block = await take(source, BLOCK_HEADER_BYTES + contentBytes + (isLast ? checksumBytes : 0))
    try {
      decoder.push(new Uint8Array(Buffer.concat([header, block])), isLast)
    } catch (error) {
      throw DamagedData.invalid('zstd', causeOf(error))
    }
    yield* inflated.splice(0)
  }
}

export async function* unzstd(source: ByteSource): AsyncGenerator<Uint8Array> {
  while ((await peek(source, 1)).length > 0) {
    const head = await peekExactly(source, 8)
    if (!isZstd(head)) throw DamagedData.invalid('zstd', 'something else follows a frame')
    if (head.readUInt32LE() === FRAME_MAGIC) yield* inflateFrame(source)
    else await skipTo(source, source.offset + head.length + head.readUInt32LE(4))
  }
}
