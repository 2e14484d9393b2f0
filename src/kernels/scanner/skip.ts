// Passes over an unwanted object or array 64 bytes at a time, one bit for each byte. It follows strings and the depth
// of brackets, and no other grammar.
import { TOO_DEEP } from './layout'
import {
  backslashes,
  byteAt,
  COMMA,
  closeBraces,
  closerOf,
  controlsIn,
  isSpace,
  openBraces,
  quotes,
  SPACE,
  spaces,
} from './syntax'
import { fail } from './tape'

function bitsOf(a: v128, b: v128, c: v128, d: v128): u64 {
  const low = <u32>(i8x16.bitmask(a) | (i8x16.bitmask(b) << 16))
  const high = <u32>(i8x16.bitmask(c) | (i8x16.bitmask(d) << 16))
  return <u64>low | ((<u64>high) << 32)
}

function bitsEqual(a: v128, b: v128, c: v128, d: v128, wanted: v128): u64 {
  return inline.always(bitsOf(i8x16.eq(a, wanted), i8x16.eq(b, wanted), i8x16.eq(c, wanted), i8x16.eq(d, wanted)))
}

/** Sets the bits from each odd set bit up to the next one: from quotes, the insides of strings. */
function between(bits: u64): u64 {
  bits ^= bits << 1
  bits ^= bits << 2
  bits ^= bits << 4
  bits ^= bits << 8
  bits ^= bits << 16
  return bits ^ (bits << 32)
}

/** The first control character that is not white space between values, and those after it. It ends the input. */
function fromInputEnd(block: usize, controls: u64, inString: u64): u64 {
  for (; controls; controls &= controls - 1) {
    if (controls & -controls & inString || !inline.always(isSpace(byteAt(block + <usize>ctz(controls))))) break
  }
  return controls | -controls
}

/** The comma before the string at `quote`, or 0 if the string is not a key. */
function commaBefore(quote: usize): usize {
  let at = quote - 1
  while (byteAt(at) <= SPACE) at--
  return byteAt(at) === COMMA ? at : 0
}

/**
 * From inside a container to its closing bracket, or 0. It may nest `room` levels, counting itself.
 * If it `seeks`, it stops early at the comma before a key whose first byte has `keyBits` under `keyMask`.
 */
function passBlocks(at: usize, room: i32, seeks: bool, keyMask: v128, keyBits: v128): usize {
  let depth = 1
  let startsInString: u64 = 0
  let startsEscaped: u64 = 0
  let startsAfterQuote: u64 = 0
  while (true) {
    const a = v128.load(at)
    const b = v128.load(at, 16)
    const c = v128.load(at, 32)
    const d = v128.load(at, 48)
    let quoteBits = inline.always(bitsEqual(a, b, c, d, quotes()))
    let keys: u64 = 0
    if (seeks) {
      keys = inline.always(
        bitsEqual(v128.and(a, keyMask), v128.and(b, keyMask), v128.and(c, keyMask), v128.and(d, keyMask), keyBits),
      )
    }
    // In ASCII a brace is a square bracket with the bit of a space set.
    const space = spaces()
    const foldedA = v128.or(a, space)
    const foldedB = v128.or(b, space)
    const foldedC = v128.or(c, space)
    const foldedD = v128.or(d, space)
    let opens = inline.always(bitsEqual(foldedA, foldedB, foldedC, foldedD, openBraces()))
    let closes = inline.always(bitsEqual(foldedA, foldedB, foldedC, foldedD, closeBraces()))

    const backslash = backslashes()
    const anyBackslash = v128.or(
      v128.or(i8x16.eq(a, backslash), i8x16.eq(b, backslash)),
      v128.or(i8x16.eq(c, backslash), i8x16.eq(d, backslash)),
    )
    const anyControl = controlsIn(i8x16.min_u(i8x16.min_u(a, b), i8x16.min_u(c, d)))
    let pastEnd: u64 = 0
    if (<u64>i8x16.bitmask(v128.or(anyBackslash, anyControl)) | startsEscaped) {
      let escapes = inline.always(bitsEqual(a, b, c, d, backslash)) & ~startsEscaped
      // A key that starts with an escape could be any key.
      if (seeks) keys |= escapes
      quoteBits &= ~startsEscaped
      startsEscaped = 0
      while (escapes) {
        const first = escapes & -escapes
        startsEscaped = first >> 63
        quoteBits &= ~(first << 1)
        escapes &= ~(first | (first << 1))
      }
      const controls = inline.always(bitsOf(controlsIn(a), controlsIn(b), controlsIn(c), controlsIn(d)))
      pastEnd = inline.always(fromInputEnd(at, controls, inline.always(between(quoteBits)) ^ startsInString))
      opens &= ~pastEnd
      closes &= ~pastEnd
      keys &= ~pastEnd
    }

    const inString = inline.always(between(quoteBits)) ^ startsInString
    startsInString = <u64>(<i64>inString >> 63)
    opens &= ~inString
    closes &= ~inString
    if (seeks) {
      const openingQuotes = quoteBits & inString
      keys &= (openingQuotes << 1) | startsAfterQuote
      startsAfterQuote = openingQuotes >> 63
    }

    const opened = <i32>popcnt(opens)
    // A bracket that closes right after one that opens cannot be the last. The sum carries each opening to the next.
    const mayBeLast = closes & ~((opens << 1) + ~(opens | closes))
    if (<i32>popcnt(mayBeLast) >= depth || depth + opened > room || keys) {
      for (let stops = mayBeLast | keys | (depth + opened > room ? opens : 0); stops; stops &= stops - 1) {
        const upToHere = stops ^ (stops - 1)
        const depthHere = depth + <i32>popcnt(opens & upToHere) - <i32>popcnt(closes & upToHere)
        const here = at + <usize>ctz(stops)
        if (depthHere === 0) return here
        if (depthHere > room) return inline.always(fail(TOO_DEEP))
        const comma = depthHere === 1 && keys & stops & upToHere ? inline.always(commaBefore(here - 1)) : 0
        if (comma) return comma
      }
    }
    if (pastEnd) return 0
    depth += opened - <i32>popcnt(closes)
    at += 64
  }
}

/** From an opening bracket to after its closing one, or 0. */
export function skipContainer(at: usize, room: i32): usize {
  if (room < 1) return fail(TOO_DEEP)
  const end = inline.always(passBlocks(at + 1, room, false, i8x16.splat(0), i8x16.splat(0)))
  return end && byteAt(end) === closerOf(at) ? end + 1 : 0
}

/** From a member's value to the comma before the next member that may be wanted, or to the closing bracket. */
export function skipMembers(at: usize, room: i32, keyMask: i32, keyBits: i32): usize {
  return inline.always(passBlocks(at, room, true, i8x16.splat(<i8>keyMask), i8x16.splat(<i8>keyBits)))
}
