import { createGunzip } from 'node:zlib'
import { codeOf } from '../errors.js'
import { type ByteSource, chunksOf } from './byte-source.js'
import { DamagedData } from './damaged-data.js'

/** Inflates every member. All that comes before a cut is given before the error. */
export async function* gunzip(source: ByteSource): AsyncGenerator<Uint8Array> {
  const inflater = createGunzip({ chunkSize: 256 << 10 })
  let wake = (): void => {}
  for (const event of ['readable', 'error', 'end']) inflater.on(event, () => wake())
  const input = chunksOf(source)
  let wantsInput = true
  const onWritten = (): void => {
    wantsInput = true
    wake()
  }
  try {
    // Driven by hand, because a stream's own iterator drops what it has buffered when the data turns out to be cut off.
    while (true) {
      const inflated: Buffer | null = inflater.read()
      if (inflated) yield inflated
      else if (inflater.errored || inflater.readableEnded) break
      else if (wantsInput) {
        wantsInput = false
        const { value } = await input.next()
        if (value) inflater.write(value, onWritten)
        else inflater.end()
      } else await new Promise<void>((resolve) => (wake = resolve))
    }
    if (codeOf(inflater.errored) === 'Z_BUF_ERROR') throw DamagedData.cutOff('gzip')
    if (inflater.errored) throw DamagedData.invalid('gzip', inflater.errored.message)
  } finally {
    inflater.destroy()
  }
}
