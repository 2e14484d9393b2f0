// Passes over an unwanted object or array 64 bytes at a time, one bit for each byte. It follows strings and the depth
// of brackets, and no other grammar.
import { TOO_DEEP } from './layout'
import { backslashes, byteAt, closeBraces, controlsIn, isSpace, openBraces, quotes, spaces } from './syntax'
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

/** From the opening bracket to after the closing one, or 0. It may nest `room` levels, counting itself. */
export function skipContainer(at: usize, room: i32): usize {
  // In ASCII a closing bracket is two after its opening one, and a brace is a square bracket with the space bit set.
  const closer = byteAt(at) + 2
  if (room < 1) return fail(TOO_DEEP)
  at++
  let depth = 1
  let startsInString: u64 = 0
  let startsEscaped: u64 = 0
  while (true) {
    const a = v128.load(at)
    const b = v128.load(at, 16)
    const c = v128.load(at, 32)
    const d = v128.load(at, 48)
    let quoteBits = inline.always(bitsEqual(a, b, c, d, quotes()))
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
    let controls: u64 = 0
    if (<u64>i8x16.bitmask(v128.or(anyBackslash, anyControl)) | startsEscaped) {
      controls = inline.always(bitsOf(controlsIn(a), controlsIn(b), controlsIn(c), controlsIn(d)))
      let escapes = inline.always(bitsEqual(a, b, c, d, backslash)) & ~startsEscaped
      quoteBits &= ~startsEscaped
      startsEscaped = 0
      while (escapes) {
        const first = escapes & -escapes
        startsEscaped = first >> 63
        quoteBits &= ~(first << 1)
        escapes &= ~(first | (first << 1))
      }
    }

    const inString = inline.always(between(quoteBits)) ^ startsInString
    startsInString = <u64>(<i64>inString >> 63)
    // A control character that is not white space between values ends the input: nothing from it on counts.
    while (
      controls &&
      !(controls & -controls & inString) &&
      inline.always(isSpace(byteAt(at + <usize>ctz(controls))))
    ) {
      controls &= controls - 1
    }
    const counted = ~inString & (controls - 1) & ~controls
    opens &= counted
    closes &= counted

    const opened = <i32>popcnt(opens)
    const mayBeTooDeep = depth + opened > room
    // A bracket that closes right after one that opens cannot be the last. The sum carries each opening to the next.
    const mayBeLast = closes & ~((opens << 1) + ~(opens | closes))
    if (<i32>popcnt(mayBeLast) >= depth || mayBeTooDeep) {
      let candidates = mayBeTooDeep ? opens | closes : mayBeLast
      while (candidates) {
        const upToHere = candidates ^ (candidates - 1)
        const depthHere = depth + <i32>popcnt(opens & upToHere) - <i32>popcnt(closes & upToHere)
        const here = at + <usize>ctz(candidates)
        if (depthHere === 0) return byteAt(here) === closer ? here + 1 : 0
        if (depthHere > room) return inline.always(fail(TOO_DEEP))
        candidates &= candidates - 1
      }
    }
    if (controls) return 0
    depth += opened - <i32>popcnt(closes)
    at += 64
  }
}
