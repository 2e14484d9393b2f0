// Firefox's own compressed files: a magic string, the size once decompressed, and one LZ4 block.
import { type ByteSource, readAll } from './byte-source.js'
import { DamagedData } from './damaged-data.js'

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
