// Follows a plan down through a JSON value, filling rows. Each function returns the address after what it read, or 0.
// `room` is how many more levels may open. A repeated key overwrites its cells, so the last one wins.
import { memberForEscapedKey } from './host'
import * as layout from './layout'
import { skipContainer, skipMembers } from './skip'
import {
  BACKSLASH,
  byteAt,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  closerOf,
  OPEN_ARRAY,
  OPEN_OBJECT,
  plainTextEnd,
  QUOTE,
  sameBytes,
  skipNonFinite,
  skipNumber,
  skipRestOfString,
  skipSpace,
} from './syntax'
import { cellAt, fail, intern, lastHash, newRow, SAW_PAIRS, setCell, stringEquals, word } from './tape'

/** Past this many keys, looking for a repeat among them is left to the host, which has a hash table. */
const MOST_KEYS_COMPARED = 64
/** An object with this many unwanted members is taken to be a large one, in which it pays to search. */
const MISSES_BEFORE_SEARCH = 8
const MOST_SMALL_DIGITS: usize = 8

export function bucketOf(key: usize, length: usize): usize {
  const ends = length ? byteAt(key) * 5 + byteAt(key + length - 1) * 11 : 0
  return (length * 17 + ends) & (layout.BUCKETS - 1)
}

function memberFor(table: usize, key: usize, length: usize): usize {
  let node = <usize>load<u32>(table + (inline.always(bucketOf(key, length)) << 2))
  while (node) {
    const sameLength = <usize>word(node, layout.KEY_LENGTH) === length
    if (sameLength && inline.always(sameBytes(<usize>word(node, layout.KEY_ADDRESS), key, length))) break
    node = <usize>word(node, layout.NEXT_IN_BUCKET)
  }
  return node
}

function numberCell(start: usize, end: usize): i32 {
  let value = 0
  for (let at = start; at < end; at++) {
    const digit = byteAt(at) - 0x30
    if (digit > 9 || at - start === MOST_SMALL_DIGITS) {
      return (intern(start, end - start) << layout.TAG_BITS) | layout.NUMERAL
    }
    value = value * 10 + <i32>digit
  }
  return (value << layout.TAG_BITS) | layout.SMALL_INTEGER
}

/** Reads anything but an object or array into `cell`, unless that is negative. */
function scanScalar(at: usize, cell: i32): usize {
  let end: usize
  let value = layout.EMPTY
  const firstFour = load<u32>(at)
  if (byteAt(at) === QUOTE) {
    end = inline.always(plainTextEnd(at + 1))
    end = byteAt(end) === QUOTE ? end + 1 : skipRestOfString(end)
    if (end && cell >= 0) value = (intern(at + 1, end - at - 2) << layout.TAG_BITS) | layout.STRING
  } else if (firstFour === 0x736c6166 && byteAt(at + 4) === 0x65) {
    end = at + 'false'.length
    value = layout.FALSE
  } else if (firstFour === 0x65757274) {
    end = at + 'true'.length
    value = layout.TRUE
  } else if (firstFour === 0x6c6c756e) {
    end = at + 'null'.length
  } else {
    end = inline.always(skipNumber(at))
    if (!end) end = skipNonFinite(at)
    else if (cell >= 0) value = inline.always(numberCell(at, end))
  }
  if (cell >= 0) setCell(cell, value)
  return end
}

function isContainer(at: usize): bool {
  return (byteAt(at) | 0x20) === OPEN_OBJECT
}

/** From after a key to the start of its value. */
function skipColon(at: usize): usize {
  at = inline.always(skipSpace(at))
  return byteAt(at) === COLON ? inline.always(skipSpace(at + 1)) : 0
}

function scanMembers(at: usize, node: usize, row: i32, room: i32): usize {
  const table = <usize>word(node, layout.MEMBER_TABLE)
  let misses = 0
  at = inline.always(skipSpace(at + 1))
  if (byteAt(at) === CLOSE_OBJECT) return at + 1
  while (byteAt(at) === QUOTE) {
    const key = at + 1
    let member: usize
    at = inline.always(plainTextEnd(key))
    if (byteAt(at) === QUOTE) {
      member = inline.always(memberFor(table, key, at++ - key))
    } else {
      at = skipRestOfString(at)
      if (!at) break
      member = memberForEscapedKey(node, key, at - 1)
    }
    at = inline.always(skipColon(at))
    if (!at) break
    if (member) {
      at = inline.always(scanValue(at, member, row, room - 1))
    } else if (++misses > MISSES_BEFORE_SEARCH && word(node, layout.KEY_MASK)) {
      at = skipMembers(at, room, word(node, layout.KEY_MASK), word(node, layout.KEY_BITS))
    } else {
      at = isContainer(at) ? skipContainer(at, room - 1) : inline.always(scanScalar(at, -1))
    }
    if (!at) break
    at = inline.always(skipSpace(at))
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_OBJECT ? at + 1 : 0
    at = inline.always(skipSpace(at + 1))
  }
  return 0
}

/** Whether a key could equal another that is spelt differently. */
function hasEscapeOrNonAscii(key: usize, length: usize): bool {
  for (let done: usize = 0; done < length; done += 16) {
    const bytes = v128.load(key + done)
    const found = i8x16.bitmask(v128.or(bytes, i8x16.eq(bytes, i8x16.splat(<i8>BACKSLASH))))
    if (found) return done + <usize>ctz(found) < length
  }
  return false
}

function listHasKey(element: i32, key: usize, length: usize): bool {
  for (; element; element = cellAt(element + layout.NEXT_ELEMENT)) {
    if (stringEquals(cellAt(element + layout.ELEMENT_KEY), key, length)) return true
  }
  return false
}

/** Reads every entry of an object or item of an array into a row of its own, chained from `cell`. */
function scanElements(at: usize, each: usize, cell: i32, room: i32): usize {
  const closer = closerOf(at)
  let link = cell
  let keyCount = 0
  let hashesSeen: u64 = 0
  let mayRepeat = false
  at = inline.always(skipSpace(at + 1))
  if (byteAt(at) === closer) return at + 1
  while (true) {
    const row = inline.always(newRow(word(each, layout.ELEMENT_WIDTH)))
    if (!row) return 0
    if (closer !== CLOSE_ARRAY) {
      const key = at + 1
      at = byteAt(at) === QUOTE ? skipRestOfString(key) : 0
      if (!at) return 0
      const length = at - 1 - key
      setCell(row + layout.ELEMENT_KEY, intern(key, length))
      const hashBit = (<u64>1) << (<u64>lastHash)
      if (++keyCount > MOST_KEYS_COMPARED || hasEscapeOrNonAscii(key, length)) mayRepeat = true
      if (!mayRepeat && hashesSeen & hashBit) mayRepeat = listHasKey(cellAt(cell), key, length)
      hashesSeen |= hashBit
      at = inline.always(skipColon(at))
      if (!at) return 0
    }
    setCell(link, row)
    link = row + layout.NEXT_ELEMENT
    at = scanValue(at, each, row, room - 1)
    if (!at) return 0
    at = inline.always(skipSpace(at))
    if (byteAt(at) !== COMMA) break
    at = inline.always(skipSpace(at + 1))
  }
  if (mayRepeat) setCell(cell, -cellAt(cell))
  return byteAt(at) === closer ? at + 1 : 0
}

/** An object that is wanted both by member and as entries is read twice, which keeps each reading simple. */
export function scanContainer(at: usize, node: usize, row: i32, room: i32): usize {
  if (room < 1) return fail(layout.TOO_DEEP)
  const isArray = byteAt(at) === OPEN_ARRAY
  const scalarCell = word(node, layout.SCALAR_CELL)
  if (scalarCell >= 0) {
    const isEmpty = byteAt(inline.always(skipSpace(at + 1))) === closerOf(at)
    setCell(row + scalarCell, isEmpty ? layout.EMPTY : layout.CONTAINER)
  }
  let end: usize = 0
  const objectCell = isArray ? -1 : word(node, layout.OBJECT_CELL)
  if (objectCell >= 0) {
    const members = inline.always(newRow(word(node, layout.MEMBERS_WIDTH)))
    setCell(row + objectCell, members)
    if (members) end = scanMembers(at, node, members, room)
    if (!end) return 0
  }
  const listCell = word(node, isArray ? layout.ITEMS_CELL : layout.ENTRIES_CELL)
  if (listCell < 0) {
    if (end) return end
    const wantsObject = (word(node, layout.OBJECT_CELL) & word(node, layout.ENTRIES_CELL)) >= 0
    if (isArray && wantsObject && isContainer(skipSpace(at + 1))) store<u8>(SAW_PAIRS, 1)
    return skipContainer(at, room)
  }
  return scanElements(at, <usize>word(node, isArray ? layout.ITEM_NODE : layout.ENTRY_NODE), row + listCell, room)
}

function clearCell(row: i32, cell: i32): void {
  if (cell >= 0) setCell(row + cell, 0)
}

function scanValue(at: usize, node: usize, row: i32, room: i32): usize {
  // The sign survives the `&` only if the node has none of these cells, as most have not.
  if ((word(node, layout.OBJECT_CELL) & word(node, layout.ENTRIES_CELL) & word(node, layout.ITEMS_CELL)) >= 0) {
    inline.always(clearCell(row, word(node, layout.OBJECT_CELL)))
    inline.always(clearCell(row, word(node, layout.ENTRIES_CELL)))
    inline.always(clearCell(row, word(node, layout.ITEMS_CELL)))
  }
  if (isContainer(at)) return scanContainer(at, node, row, room)
  const cell = word(node, layout.SCALAR_CELL)
  return inline.always(scanScalar(at, cell < 0 ? cell : row + cell))
}
