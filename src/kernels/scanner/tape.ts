// What a scan leaves behind: rows of cells, and the strings that they name.
import { NOT_JSON, TOO_LARGE } from './layout'
import { sameBytes } from './syntax'

const RECENT_BITS = 14
/** The index of the last string seen with each hash. Entries are checked on use, so they never need clearing. */
const RECENT = memory.data(4 << RECENT_BITS, 16)

/** A byte that is 1 if the last scan met an array of containers where the plan wants only an object. */
export const SAW_PAIRS = memory.data(1)

let cells: usize = 0
/** In bytes, of each of the three. */
let capacity: usize = 0
/** String `i` is the bytes of `text` from offset `i` to offset `i + 1`. */
let offsets: usize = 0
let text: usize = 0

let cellCount = 0
export let stringCount = 0
export let lastHash: u32 = 0
export let failure = NOT_JSON

/** Says why a scan is about to stop, and gives the address that stops it. */
export function fail(reason: i32): usize {
  failure = reason
  return 0
}

export function placeTape(cellsAt: usize, offsetsAt: usize, textAt: usize, bytesEach: usize): void {
  cells = cellsAt
  offsets = offsetsAt
  text = textAt
  capacity = bytesEach
}

export function rewind(cellsKept: i32, stringsKept: i32): void {
  cellCount = cellsKept
  stringCount = stringsKept
}

/** One word of a plan's node, or of a field. */
export function word(node: usize, index: i32): i32 {
  return load<i32>(node + ((<usize>index) << 2))
}

export function setCell(index: i32, value: i32): void {
  store<i32>(cells + ((<usize>index) << 2), value)
}

export function cellAt(index: i32): i32 {
  return load<i32>(cells + ((<usize>index) << 2))
}

/** A row of zeros, or 0 if the tape is full. */
export function newRow(width: i32): i32 {
  const row = cellCount
  if (<usize>(row + width) > capacity >> 2) return <i32>fail(TOO_LARGE)
  cellCount = row + width
  const start = cells + ((<usize>row) << 2)
  for (let cell = 0; cell < width; cell += 4) v128.store(start + ((<usize>cell) << 2), i32x4.splat(0))
  return row
}

function offsetOf(index: i32): usize {
  return <usize>load<u32>(offsets + ((<usize>index) << 2))
}

export function stringEquals(index: i32, at: usize, length: usize): bool {
  const start = offsetOf(index)
  return offsetOf(index + 1) - start === length && inline.always(sameBytes(text + start, at, length))
}

function hashOf(at: usize, length: usize): u32 {
  const head = length < 8 ? load<u64>(at) & (((<u64>1) << (<u64>length * 8)) - 1) : load<u64>(at)
  const rest = length < 8 ? 0 : load<u64>(at + length - 8) + rotl<u64>(load<u64>(at + (length >> 1) - 4), 29)
  const golden = ((<u64>0x9e3779b9) << 32) | 0x7f4a7c15
  return <u32>(((head ^ rotl<u64>(rest * golden, 32) ^ <u64>length) * golden) >> 32)
}

/**
 * The index of a string with these bytes. A repeat nearly always gets the index that it had, so it is made once.
 * If the tape is full, `failure` says so and the scan goes on to no purpose.
 */
export function intern(at: usize, length: usize): i32 {
  const hash = inline.always(hashOf(at, length))
  lastHash = hash
  const slot = RECENT + ((<usize>(hash >> (32 - RECENT_BITS))) << 2)
  const recent = load<i32>(slot)
  if (recent < stringCount && inline.always(stringEquals(recent, at, length))) return recent
  const start = offsetOf(stringCount)
  if (<usize>stringCount === capacity >> 2 || start + length > capacity) return <i32>fail(TOO_LARGE)
  const index = stringCount++
  for (let copied: usize = 0; copied < length; copied += 16) v128.store(text + start + copied, v128.load(at + copied))
  store<u32>(offsets + ((<usize>index) << 2), <u32>(start + length), 4)
  store<i32>(slot, index)
  return index
}
