// Knows a spool when it is read as files. The checks themselves are loaded only then, since few inputs need them.

import { readFile, stat } from 'node:fs/promises'

const NEWLINE = 0x0a
const START = Buffer.from('{"attributeMap":')
const ENDING = /,"crc32c":"[0-9a-f]{8}"\}$/
const ENDING_BYTES = ',"crc32c":"01234567"}'.length

export function isSpoolLine(line: Buffer): boolean {
  return (
    line.subarray(0, START.length).equals(START) &&
    ENDING.test(line.toString('latin1', Math.max(0, line.length - ENDING_BYTES)))
  )
}

/** Judges whole lines by the first and the last, since either may be damaged or from before there were checksums. */
export function areSpoolLines(lines: Buffer): boolean {
  const last = lines.subarray(0, -1)
  return (
    isSpoolLine(lines.subarray(0, lines.indexOf(NEWLINE))) || isSpoolLine(last.subarray(last.lastIndexOf(NEWLINE) + 1))
  )
}

/** How much shorter a file of a spool is than its size note. 0 for any other file. */
export async function bytesMissingFrom(path: string): Promise<number> {
  if (!/\d{4}-\d\d-\d\d\.ndjson$/.test(path)) return 0
  const { sizeNotePath } = await import('./spool-checks.js')
  // The note is read first, since a service may be adding to both.
  const noted = Number(await readFile(sizeNotePath(path), 'latin1').catch(() => 0)) || 0
  return noted > 0 ? noted - Math.min((await stat(path)).size, noted) : 0
}
