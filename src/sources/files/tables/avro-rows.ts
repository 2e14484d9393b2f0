// Reads an Avro container file a block at a time. avsc decodes it, but its own stream takes a cut-off file for whole
// and stops at an empty block.
import { createRequire } from 'node:module'
import { crc32 } from '@node-rs/crc32'
import avro from 'avsc'
import { avroType } from '../../../state/avro.js'
import { DamagedData, PingmillError } from '../../../util/errors.js'
import { type ByteSource, peek } from '../byte-source.js'
import * as codecs from './codecs.js'

const SYNC_BYTES = 16
const HEADER = avro.Type.forSchema({
  type: 'record',
  name: 'Header',
  fields: [
    { name: 'magic', type: { type: 'fixed', name: 'Magic', size: 4 } },
    { name: 'meta', type: { type: 'map', values: 'bytes' } },
    { name: 'sync', type: { type: 'fixed', name: 'Sync', size: SYNC_BYTES } },
  ],
})
const BLOCK_START = avro.Type.forSchema({
  type: 'record',
  name: 'BlockStart',
  fields: [
    { name: 'count', type: 'long' },
    { name: 'size', type: 'long' },
  ],
})
const LONGEST_BLOCK_START = 20

const CODECS = new Map<string, (bytes: Buffer) => Buffer>([
  ['null', (bytes) => bytes],
  ['deflate', codecs.deflate],
  ['zstandard', codecs.zstd],
  [
    'snappy',
    (bytes) => {
      const inflated = codecs.snappy(bytes.subarray(0, -4))
      if (crc32(inflated) !== bytes.readUInt32BE(bytes.length - 4)) throw new Error('a checksum is wrong')
      return inflated
    },
  ],
])

interface Tap {
  readonly pos: number
  isValid(): boolean
  readLong(): number
  readBoolean(): boolean
  readFloat(): number
  readDouble(): number
  unpackLongBytes(): Buffer
}
const { Tap } = createRequire(import.meta.url)('avsc/lib/utils.js') as { Tap: new (bytes: Buffer) => Tap }

class PastEnd extends Error {}

/** avsc looks for the end only after a whole value, so a damaged count of items would fill the memory first. */
class BoundedTap extends Tap {
  override readLong(): number {
    return this.checked(super.readLong())
  }
  override readBoolean(): boolean {
    return this.checked(super.readBoolean())
  }
  override readFloat(): number {
    return this.checked(super.readFloat())
  }
  override readDouble(): number {
    return this.checked(super.readDouble())
  }
  override unpackLongBytes(): Buffer {
    return this.checked(super.unpackLongBytes())
  }

  read<Value>(type: avro.Type): Value {
    return this.checked((type as unknown as { _read(tap: Tap): Value })._read(this))
  }

  checked<Value>(value: Value): Value {
    if (!this.isValid()) throw new PastEnd('a row runs past the end of its block')
    return value
  }
}

/** Reads a value that may be up to `longest` bytes, or gives undefined at the end of the source. */
async function readValue<Value>(source: ByteSource, type: avro.Type, longest: number): Promise<Value | undefined> {
  for (let length = Math.min(longest, 64 << 10); ; length = codecs.checkedSize(4 * length)) {
    const bytes = await peek(source, length)
    if (bytes.length === 0) return undefined
    try {
      const tap = new BoundedTap(bytes)
      const value = tap.read<Value>(type)
      await readBytes(source, tap.pos)
      return value
    } catch (error) {
      if (error instanceof PastEnd && bytes.length < length) throw DamagedData.cutOff('Avro')
      if (!(error instanceof PastEnd) || length >= longest) throw error
    }
  }
}

async function readBytes(source: ByteSource, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length)
  for (let filled = 0, count = 0; filled < length; filled += count) {
    count = await source.read(bytes.subarray(filled))
    if (count === 0) throw DamagedData.cutOff('Avro')
  }
  return bytes
}

function typeOf(schema: Buffer | undefined): avro.Type {
  // Defaults serve no purpose in reading, and writers put in some that avsc refuses.
  const withoutDefaults = JSON.parse(String(schema), (key, value) => (key === 'default' ? undefined : value))
  return avroType(withoutDefaults, 'auto')
}

export async function* avroRows(source: ByteSource, skipped: number): AsyncGenerator<unknown> {
  const header = await readValue<{ meta: Record<string, Buffer>; sync: Buffer }>(source, HEADER, 64 << 20)
  if (!header) return
  const codec = String(header.meta['avro.codec'] ?? 'null')
  const inflate = CODECS.get(codec)
  if (!inflate) {
    const name = JSON.stringify(codec.slice(0, 20))
    throw new PingmillError(`its Avro codec is ${name}; write it with deflate, snappy or zstandard`)
  }
  const type = typeOf(header.meta['avro.schema'])
  for (let row = 0; ; ) {
    const start = await readValue<{ count: number; size: number }>(source, BLOCK_START, LONGEST_BLOCK_START)
    if (!start) return
    const block = await readBytes(source, codecs.checkedSize(start.size) + SYNC_BYTES)
    if (!header.sync.equals(block.subarray(start.size))) throw new Error("a block does not end with the file's marker")
    const end = row + codecs.checkedSize(start.count)
    if (end > skipped) {
      const bytes = inflate(block.subarray(0, start.size))
      const tap = new BoundedTap(bytes)
      for (; row < end; row++) {
        const value = tap.read(type)
        if (row >= skipped) yield value
      }
      if (tap.pos !== bytes.length) throw new Error('a block holds more than its rows')
    }
    row = end
  }
}
