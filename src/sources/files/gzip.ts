import { createGunzip } from 'node:zlib'
import { codeOf, DamagedData } from '../../util/errors.js'
import { type ByteSource, chunksOf } from './byte-source.js'

/**
 * Inflates members until the source ends or a zero byte follows one. The stream is driven by hand, because its own
 * iterator drops what it has buffered when the data turns out to be cut off.
 */
async function* inflateMembers(source: ByteSource): AsyncGenerator<Uint8Array> {
  const inflater = createGunzip({ chunkSize: 256 << 10 })
  let wake = (): void => {}
  for (const event of ['readable', 'error', 'end']) inflater.on(event, () => wake())
  const start = source.offset
  const input = chunksOf(source)
  let wantsInput = true

  async function feed(): Promise<void> {
    wantsInput = false
    const { value: chunk } = await input.next()
    if (!chunk) return void inflater.end()
    inflater.write(chunk, () => {
      const unused = source.offset - start - inflater.bytesWritten
      if (unused > 0) source.unread(chunk.subarray(-unused))
      else wantsInput = true
      wake()
    })
  }

  try {
    while (true) {
      const inflated: Buffer | null = inflater.read()
      if (inflated) yield inflated
      else if (inflater.errored || inflater.readableEnded) break
      else if (wantsInput) await feed()
      else await new Promise<void>((resolve) => (wake = resolve))
    }
    if (codeOf(inflater.errored) === 'Z_BUF_ERROR') throw DamagedData.cutOff('gzip')
    if (inflater.errored) throw DamagedData.invalid('gzip', inflater.errored.message)
  } finally {
    inflater.destroy()
  }
}

/** Skips the zeros that may pad a member, and says whether anything follows them. */
async function skipZeros(source: ByteSource): Promise<boolean> {
  for await (const chunk of chunksOf(source)) {
    const end = chunk.findIndex((byte) => byte !== 0)
    if (end < 0) continue
    source.unread(chunk.subarray(end))
    return true
  }
  return false
}

/** Inflates every member, even after padding. All that comes before a cut is given before the error. */
export async function* gunzip(source: ByteSource): AsyncGenerator<Uint8Array> {
  do yield* inflateMembers(source)
  while (await skipZeros(source))
}
