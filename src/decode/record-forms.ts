// What can be told of a record from its first bytes.

const DUMP_ID_LENGTH = 36
const TAB = 0x09

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b
}

export function withoutByteOrderMark(bytes: Uint8Array): Uint8Array {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes
}

export function isBlank(bytes: Uint8Array): boolean {
  return withoutByteOrderMark(bytes).every((byte) => byte === 0x20 || (byte >= TAB && byte <= 0x0d))
}

/** The two parts of a line of Mozilla's 2014 dumps, if it is one. */
export function splitDumpLine(bytes: Uint8Array): { id: string; json: Uint8Array } | undefined {
  const line = withoutByteOrderMark(bytes)
  if (line[DUMP_ID_LENGTH] !== TAB) return undefined
  const id = String.fromCharCode(...line.subarray(0, DUMP_ID_LENGTH))
  return /^[\w-]+$/.test(id) ? { id, json: line.subarray(DUMP_ID_LENGTH + 1) } : undefined
}
