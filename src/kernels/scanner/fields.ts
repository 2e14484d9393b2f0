// Writes a topology's fields from the tape to a block. Each function returns the address after what it wrote.
import { DOUBLE, LARGEST_WHOLE, NULL, WHOLE } from './block-layout'
import { codeForString, valueOfCell } from './host'
import * as layout from './layout'
import { cellAt, word } from './tape'

const CODE_SLOTS = 1 << 13
const SLOT_BYTES = 12
/** The host's recent answers: a string's index on the tape, a partition, and the string's code in that one's block. */
const CODES = memory.data(CODE_SLOTS * SLOT_BYTES, 16)

/** No field starts after this address. */
let limit: usize = 0
let partition = 0

export function placePings(end: usize): void {
  limit = end
}

/** Call this when a block ends, or before the tape takes back a string that has been written. */
export function forgetCodes(): void {
  memory.fill(CODES, 0, CODE_SLOTS * SLOT_BYTES)
}

function codeOf(index: i32): i32 {
  const slot = CODES + ((index + partition * 0x9e3779b1) & (CODE_SLOTS - 1)) * SLOT_BYTES
  if (load<i32>(slot) !== index || load<i32>(slot, 4) !== partition || load<i32>(slot, 8) === NULL) {
    store<i32>(slot, index)
    store<i32>(slot, partition, 4)
    store<i32>(slot, codeForString(index), 8)
  }
  return load<i32>(slot, 8)
}

export function writeVarint(at: usize, value: i32): usize {
  for (; value >= 128; value >>= 7) store<u8>(at++, value | 128)
  store<u8>(at, value)
  return at + 1
}

function writeFlag(at: usize, isSet: bool): usize {
  store<u8>(at, 1 + <i32>isSet)
  return at + 1
}

function writeUnusual(at: usize, cell: i32, kind: i32): usize {
  const value = valueOfCell(cell, kind)
  // biome-ignore lint/suspicious/noSelfCompare: only NaN differs from itself
  if (value !== value) return writeVarint(at, NULL)
  if (kind === layout.FLAG) return writeFlag(at, value === 1)
  if (value >= 0 && value <= LARGEST_WHOLE && trunc(value) === value) return writeVarint(at, <i32>value + WHOLE)
  store<u8>(at, DOUBLE)
  store<f64>(at, value, 1)
  return at + 9
}

function writeList(at: usize, cell: i32, each: usize, hasKeys: bool): usize {
  let length = 0
  for (let row = abs(cell); row; row = cellAt(row + layout.NEXT_ELEMENT)) length++
  at = inline.always(writeVarint(at, 2 * length + <i32>(cell < 0)))
  for (let row = abs(cell); row && at <= limit; row = cellAt(row + layout.NEXT_ELEMENT)) {
    if (hasKeys) at = inline.always(writeVarint(at, inline.always(codeOf(cellAt(row + layout.ELEMENT_KEY)))))
    at = writeFields(at, each, row)
  }
  return at
}

/** The row at the end of a field's path from `row`. */
function follow(field: usize, row: i32): i32 {
  let step = field + layout.FIELD_WORDS * 4
  for (let steps = word(field, layout.PATH_LENGTH); steps; steps--, step += 8) {
    row = cellAt(row + word(step, 0))
    for (let items = word(step, 1); items && row; items--) row = cellAt(row + layout.NEXT_ELEMENT)
  }
  return row
}

function writeFields(at: usize, field: usize, row: i32): usize {
  for (; field && at <= limit; field = word(field, layout.NEXT_FIELD)) {
    const kind = word(field, layout.FIELD_KIND)
    const ownRow = inline.always(follow(field, row))
    const cell = cellAt(ownRow + word(field, layout.FIELD_CELL))
    const tag = cell & layout.TAG_MASK
    if (cell === layout.ABSENT) {
      // A null and an empty list are both 0.
      store<u8>(at++, <i32>(kind === layout.EXISTS))
    } else if (kind === layout.FLAG && (cell | (layout.TRUE ^ layout.FALSE)) === layout.TRUE) {
      at = inline.always(writeFlag(at, cell === layout.TRUE))
    } else if (kind === layout.TEXT) {
      at = inline.always(writeVarint(at, tag === layout.STRING ? inline.always(codeOf(cell >> layout.TAG_BITS)) : NULL))
    } else if (kind < layout.FLAG && tag === layout.SMALL_INTEGER) {
      at = inline.always(writeVarint(at, (cell >> layout.TAG_BITS) + WHOLE))
    } else if (kind <= layout.FLAG) {
      at = cell === layout.EMPTY ? writeVarint(at, NULL) : writeUnusual(at, cell, kind)
    } else if (kind === layout.EXISTS) {
      at = writeFlag(at, true)
    } else if (kind === layout.OBJECT) {
      at = writeFields(inline.always(writeFlag(at, true)), word(field, layout.INNER_FIELD), ownRow)
    } else {
      at = writeList(at, cell, word(field, layout.INNER_FIELD), kind === layout.ENTRIES)
    }
  }
  return at
}

/** Writes the country and the fields from `first` on, of the record at `row`. It is cut short if it passes the limit. */
export function writeSection(at: usize, country: i32, first: usize, row: i32, ownPartition: i32): usize {
  partition = ownPartition
  return at > limit ? at : writeFields(writeVarint(at, country), first, row)
}
