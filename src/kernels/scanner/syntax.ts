// The smallest pieces of JSON. Each function takes an address and returns the address after the piece, or 0 if it is
// malformed. None checks bounds: the input ends with a newline or a zero byte, and no piece can hold either.

export const QUOTE: u32 = 0x22
export const COMMA: u32 = 0x2c
const MINUS: u32 = 0x2d
export const COLON: u32 = 0x3a
export const BACKSLASH: u32 = 0x5c
export const OPEN_ARRAY: u32 = 0x5b
export const CLOSE_ARRAY: u32 = 0x5d
export const OPEN_OBJECT: u32 = 0x7b
export const CLOSE_OBJECT: u32 = 0x7d
export const NEWLINE: u32 = 0x0a
export const SPACE: u32 = 0x20

/** Each of these bytes sixteen times. V8 rebuilds a vector constant at every use, and a load is cheaper. */
const VECTORS = memory.data(128, 16)
v128.store(VECTORS, i8x16.splat(<i8>QUOTE))
v128.store(VECTORS, i8x16.splat(<i8>BACKSLASH), 16)
v128.store(VECTORS, i8x16.splat(<i8>SPACE), 32)
v128.store(VECTORS, i8x16.splat(<i8>OPEN_OBJECT), 48)
v128.store(VECTORS, i8x16.splat(<i8>CLOSE_OBJECT), 64)
v128.store(VECTORS, i8x16.splat(<i8>(SPACE - 1)), 80)

export function quotes(): v128 {
  return v128.load(VECTORS)
}
export function backslashes(): v128 {
  return v128.load(VECTORS, 16)
}
export function spaces(): v128 {
  return v128.load(VECTORS, 32)
}
export function openBraces(): v128 {
  return v128.load(VECTORS, 48)
}
export function closeBraces(): v128 {
  return v128.load(VECTORS, 64)
}
export function controlsIn(bytes: v128): v128 {
  return i8x16.eq(i8x16.min_u(bytes, v128.load(VECTORS, 80)), bytes)
}

/** In JSON lines a newline ends the record; elsewhere it is white space. */
let newlineIsSpace = false

export function allowNewlines(allowed: bool): void {
  newlineIsSpace = allowed
}

export function byteAt(at: usize): u32 {
  return <u32>load<u8>(at)
}

/** In ASCII a closing bracket is two after its opening one. */
export function closerOf(opener: usize): u32 {
  return byteAt(opener) + 2
}

export function isSpace(byte: u32): bool {
  return byte === SPACE || byte === 0x09 || byte === 0x0d || (byte === NEWLINE && newlineIsSpace)
}

function skipSomeSpace(at: usize): usize {
  while (isSpace(byteAt(at))) at++
  return at
}

export function skipSpace(at: usize): usize {
  return byteAt(at) > SPACE ? at : skipSomeSpace(at)
}

function isDigit(byte: u32): bool {
  return byte - 0x30 < 10
}

function isHexDigit(byte: u32): bool {
  return isDigit(byte) || (byte | 0x20) - 0x61 < 6
}

function skipEscape(at: usize): usize {
  const letter = byteAt(at + 1)
  if (letter === 0x75) {
    for (let digit: usize = 2; digit < 6; digit++) if (!isHexDigit(byteAt(at + digit))) return 0
    return at + 6
  }
  const namesControl = letter === 0x62 || letter === 0x66 || letter === 0x6e || letter === 0x72 || letter === 0x74
  return namesControl || letter === QUOTE || letter === BACKSLASH || letter === 0x2f ? at + 2 : 0
}

/** The first quote, backslash or control character from `at` on. */
export function plainTextEnd(at: usize): usize {
  while (true) {
    const bytes = v128.load(at)
    const special = v128.or(i8x16.eq(bytes, quotes()), i8x16.eq(bytes, backslashes()))
    const stops = i8x16.bitmask(v128.or(special, controlsIn(bytes)))
    if (stops) return at + ctz(stops)
    at += 16
  }
}

/** From anywhere inside a string, but not inside an escape, to after its closing quote. */
export function skipRestOfString(at: usize): usize {
  while (at) {
    at = inline.always(plainTextEnd(at))
    if (byteAt(at) === QUOTE) return at + 1
    at = byteAt(at) === BACKSLASH ? skipEscape(at) : 0
  }
  return 0
}

function skipDigits(at: usize): usize {
  if (!isDigit(byteAt(at))) return 0
  do at++
  while (isDigit(byteAt(at)))
  return at
}

export function skipNumber(at: usize): usize {
  if (byteAt(at) === MINUS) at++
  at = byteAt(at) === 0x30 ? at + 1 : inline.always(skipDigits(at))
  if (at && byteAt(at) === 0x2e) at = skipDigits(at + 1)
  if (!at || (byteAt(at) | 0x20) !== 0x65) return at
  const sign = byteAt(at + 1)
  return skipDigits(at + (sign === MINUS || sign === 0x2b ? 2 : 1))
}

/** `NaN`, `Infinity` and `-Infinity` are not JSON, but Python writes them, and one should not cost its ping. */
export function skipNonFinite(at: usize): usize {
  if ((load<u32>(at) & 0xffffff) === 0x4e614e) return at + 3
  if (byteAt(at) === MINUS) at++
  return load<u32>(at) === 0x69666e49 && load<u32>(at, 4) === 0x7974696e ? at + 8 : 0
}

export function lineEnd(at: usize): usize {
  const newlines = i8x16.splat(<i8>NEWLINE)
  while (true) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(at), newlines))
    if (found) return at + ctz(found)
    at += 16
  }
}

export function sameBytes(left: usize, right: usize, length: usize): bool {
  while (true) {
    const equalBytes = <usize>ctz(~i8x16.bitmask(i8x16.eq(v128.load(left), v128.load(right))))
    if (equalBytes >= length) return true
    if (equalBytes < 16) return false
    left += 16
    right += 16
    length -= 16
  }
}
