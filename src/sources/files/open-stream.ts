import { createReadStream } from 'node:fs'
import { type ByteSource, StreamSource } from './byte-source.js'
import type { Input } from './find-inputs.js'

/** Reads any input from its start, in order. */
export function openStream({ path, name }: Input): ByteSource {
  return new StreamSource(path === '-' ? process.stdin : createReadStream(name, { highWaterMark: 1 << 20 }))
}
