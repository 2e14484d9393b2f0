import { writeSync } from 'node:fs'
import { crc32c } from '@node-rs/crc32'
import { bytesOfString } from '../../../decode/block.js'
import type { PingCursor } from '../../../decode/by-client.js'

/** Some pings in the backlog's file, sorted by client. schemas/backlog.avsc describes it. */
export interface Run {
  readonly start: number
  readonly stringsStart: number
  readonly end: number
  readonly pings: number
  readonly stringBytes: number
  readonly checksum: number
}

export const LIST_NUMBER_BYTES = 4
const CHUNK_BYTES = 512 << 10

/** Writes the pings from `start` on. It does not sync. */
export function writeRun(descriptor: number, start: number, pings: PingCursor): Run {
  let end = start
  let checksum = 0
  const append = (bytes: Buffer): void => {
    checksum = crc32c(bytes, checksum)
    for (let done = 0; done < bytes.length; )
      done += writeSync(descriptor, bytes, done, bytes.length - done, end + done)
    end += bytes.length
  }

  // The pings of one block share a list of strings.
  const listNumbers = new Map<readonly string[], number>()
  let chunk = Buffer.allocUnsafe(CHUNK_BYTES)
  let used = 0
  let count = 0
  for (let ping = pings.next(); ping; ping = pings.next(), count++) {
    const size = LIST_NUMBER_BYTES + ping.byteLength
    if (used + size > chunk.length) {
      append(chunk.subarray(0, used))
      used = 0
      if (size > chunk.length) chunk = Buffer.allocUnsafe(size)
    }
    const listNumber = listNumbers.get(ping.strings) ?? listNumbers.size
    if (listNumber === listNumbers.size) listNumbers.set(ping.strings, listNumber)
    used = ping.copyTo(chunk, chunk.writeUInt32LE(listNumber, used))
  }
  append(chunk.subarray(0, used))

  const stringsStart = end
  let stringBytes = 0
  for (const list of listNumbers.keys()) for (const text of list) stringBytes += bytesOfString(text)
  append(Buffer.from(JSON.stringify([...listNumbers.keys()])))
  return { start, stringsStart, end, pings: count, stringBytes, checksum }
}
