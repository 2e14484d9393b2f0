// A line of the spool that has changed fails its checksum. A line of format 1 has none, and is taken as it is.

import { crc32c } from '@node-rs/crc32'
import { CHECKSUM_MEMBER, ENDING_BYTES } from './spool-lines.js'

function endingOf(start: Buffer): string {
  return `${CHECKSUM_MEMBER}${crc32c(start).toString(16).padStart(8, '0')}"}`
}

/** Ends the line of a JSON object with a member that holds the checksum of all before it. */
export function withChecksum(unclosed: string): Buffer {
  const line = Buffer.allocUnsafe(Buffer.byteLength(unclosed) + ENDING_BYTES + 1)
  const at = line.write(unclosed)
  line.write(`${endingOf(line.subarray(0, at))}\n`, at)
  return line
}

export function isDamaged(line: Buffer): boolean {
  const at = Math.max(0, line.length - ENDING_BYTES)
  const ending = line.toString('latin1', at)
  // A lost sector reads as zeros, and may take the checksum with it.
  return ending.startsWith(CHECKSUM_MEMBER) ? ending !== endingOf(line.subarray(0, at)) : line.includes(0)
}
