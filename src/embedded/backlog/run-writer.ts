import { writeSync } from 'node:fs'
import { crc32c } from '@node-rs/crc32'
import { setUint32 } from '../../ping/block.js'
import { sortedByClient } from '../../ping/by-client.js'
import { bytesOfString } from '../../ping/cells.js'
import type { DecodedPing } from '../../ping/decoded-ping.js'

/** Some pings in the backlog's file, sorted by client. schemas/backlog.avsc describes it. */
export interface Run {
  readonly start: number
  readonly pingsStart: number
  readonly end: number
  readonly pings: number
  readonly stringBytes: number
  readonly checksum: number
}

export const LIST_NUMBER_BYTES = 4
const CHUNK_BYTES = 512 << 10

/** Numbers the pings' lists of strings. Those of one block are neighbours, and share theirs. */
function listsOf(pings: readonly DecodedPing[]): Map<readonly string[], number> {
  const numbers = new Map<readonly string[], number>()
  let last: readonly string[] | undefined
  for (const { strings } of pings) {
    if (strings !== last && !numbers.has(strings)) numbers.set(strings, numbers.size)
    last = strings
  }
  return numbers
}

/** Writes the pings from `start` on. It does not sync. */
export function writeRun(descriptor: number, start: number, pings: readonly DecodedPing[]): Run {
  let end = start
  let checksum = 0
  const append = (bytes: Buffer): void => {
    checksum = crc32c(bytes, checksum)
    for (let done = 0; done < bytes.length; )
      done += writeSync(descriptor, bytes, done, bytes.length - done, end + done)
    end += bytes.length
  }

  const numbers = listsOf(pings)
  let stringBytes = 0
  for (const list of numbers.keys()) for (const text of list) stringBytes += bytesOfString(text)
  append(Buffer.from(JSON.stringify([...numbers.keys()])))
  const pingsStart = end

  let chunk = Buffer.allocUnsafe(CHUNK_BYTES)
  let used = 0
  for (const ping of sortedByClient(pings)) {
    const size = LIST_NUMBER_BYTES + ping.byteLength
    if (used + size > chunk.length) {
      append(chunk.subarray(0, used))
      used = 0
      if (size > chunk.length) chunk = Buffer.allocUnsafe(size)
    }
    setUint32(chunk, used, numbers.get(ping.strings) as number)
    used = ping.copyTo(chunk, used + LIST_NUMBER_BYTES)
  }
  append(chunk.subarray(0, used))
  return { start, pingsStart, end, pings: pings.length, stringBytes, checksum }
}
