// The path-selecting JSON scanner. Given a plan (see layout.ts), it copies the wanted values of a record to a tape,
// and from there to a block.
import { BLANK, ELEMENT_WIDTH, NOT_JSON } from './layout'
import { skipContainer } from './skip'
import { allowNewlines, byteAt, lineEnd, NEWLINE, OPEN_ARRAY, OPEN_OBJECT, skipSpace } from './syntax'
import { fail, failure, newRow, SAW_PAIRS, stringCount } from './tape'
import { scanContainer } from './walk'

export { forgetCodes, placePings, writeSection, writeVarint } from './fields'
export { gather } from './gather'
export { placeTape, rewind } from './tape'
export { bucketOf } from './walk'

const BYTE_ORDER_MARK: u32 = 0xbfbbef

/** Where the last scan stopped: after the record and any white space, or for a line, at its newline. */
let stoppedAt: usize = 0

/** The host owns the memory from here on. */
export function firstFreeAddress(): usize {
  return __heap_base
}

export function sawPairsAddress(): usize {
  return SAW_PAIRS
}

// These are functions because JavaScript calls one faster than it reads an exported global.

export function stringsUsed(): i32 {
  return stringCount
}

export function endOfLine(): usize {
  return stoppedAt
}

function scanRecord(start: usize, plan: usize, maxDepth: i32): i32 {
  const at = skipSpace((load<u32>(start) & 0xffffff) === BYTE_ORDER_MARK ? start + 3 : start)
  stoppedAt = at
  fail(NOT_JSON)
  store<u8>(SAW_PAIRS, 0)
  if (byteAt(at) === NEWLINE) return BLANK
  if (byteAt(at) === OPEN_ARRAY) skipContainer(at, maxDepth)
  const row = byteAt(at) === OPEN_OBJECT ? newRow(load<i32>(plan, ELEMENT_WIDTH * 4)) : 0
  const end = row ? scanContainer(at, plan, row, maxDepth) : 0
  if (!end || failure !== NOT_JSON) return failure
  stoppedAt = skipSpace(end)
  return row
}

/** Scans the line at `start`, which must end with a newline. Finding that newline is part of the same pass. */
export function scanLine(start: usize, plan: usize, maxDepth: i32): i32 {
  allowNewlines(false)
  const outcome = scanRecord(start, plan, maxDepth)
  if (byteAt(stoppedAt) === NEWLINE) return outcome
  stoppedAt = lineEnd(stoppedAt)
  return outcome > 0 ? NOT_JSON : outcome
}

/** Scans the one record from `start` to `end`, and overwrites the byte at `end`. */
export function scanDocument(start: usize, end: usize, plan: usize, maxDepth: i32): i32 {
  allowNewlines(true)
  store<u8>(end, 0)
  const outcome = scanRecord(start, plan, maxDepth)
  return outcome > 0 && stoppedAt !== end ? NOT_JSON : outcome
}
