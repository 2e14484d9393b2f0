// The lines of a spool, and how to know one that is read as files. Only then is the checksum's library loaded, since few inputs need it.

export const NEWLINE = 0x0a
export const CHECKSUM_MEMBER = ',"crc32c":"'
export const ENDING_BYTES = `${CHECKSUM_MEMBER}01234567"}`.length
const START = Buffer.from('{"attributeMap":')
const ENDING = /,"crc32c":"[0-9a-f]{8}"\}$/

export function linesIn(bytes: Buffer): Buffer[] {
  const lines: Buffer[] = []
  for (let start = 0; start < bytes.length; start += lines[lines.length - 1].length + 1) {
    const newline = bytes.indexOf(NEWLINE, start)
    lines.push(bytes.subarray(start, newline < 0 ? bytes.length : newline))
  }
  return lines
}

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
