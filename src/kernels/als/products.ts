// Products of f32 matrices whose rows are `stride` bytes apart, and whose row counts are multiples of four.
import { clear, dotFour, multiplyAdd } from './singles'

/** Rows that stay in the first-level cache while every tile passes over them. */
const BLOCK_ROWS: usize = 64

function addTo(target: usize, low: v128, high: v128): void {
  v128.store(target, f32x4.add(v128.load(target), low))
  v128.store(target, f32x4.add(v128.load(target, 16), high), 16)
}

/**
 * Adds a 4 by `depth` matrix times a `depth` by 8 one to `target`, keeping the sums in registers. The rows of `left`
 * are `down` bytes apart and its columns `across`, so it may be a transpose.
 */
function addTile(
  target: usize,
  left: usize,
  down: usize,
  across: usize,
  right: usize,
  depth: usize,
  stride: usize,
): void {
  let low0 = f32x4.splat(0)
  let low1 = low0
  let low2 = low0
  let low3 = low0
  let high0 = low0
  let high1 = low0
  let high2 = low0
  let high3 = low0
  for (const end = right + depth * stride; right < end; right += stride, left += across) {
    const low = v128.load(right)
    const high = v128.load(right, 16)
    let weight = v128.load32_splat(left)
    low0 = multiplyAdd(low0, weight, low)
    high0 = multiplyAdd(high0, weight, high)
    weight = v128.load32_splat(left + down)
    low1 = multiplyAdd(low1, weight, low)
    high1 = multiplyAdd(high1, weight, high)
    weight = v128.load32_splat(left + 2 * down)
    low2 = multiplyAdd(low2, weight, low)
    high2 = multiplyAdd(high2, weight, high)
    weight = v128.load32_splat(left + 3 * down)
    low3 = multiplyAdd(low3, weight, low)
    high3 = multiplyAdd(high3, weight, high)
  }
  addTo(target, low0, high0)
  addTo(target + stride, low1, high1)
  addTo(target + 2 * stride, low2, high2)
  addTo(target + 3 * stride, low3, high3)
}

/** Adds Y'Y to the lower triangle of `gram`. */
export function addGram(gram: usize, rows: usize, count: usize, factors: usize, stride: usize): void {
  for (let first: usize = 0; first < count; first += BLOCK_ROWS) {
    const block = rows + first * stride
    const depth = min(BLOCK_ROWS, count - first)
    for (let i: usize = 0; i < factors; i += 4) {
      for (let j: usize = 0; j <= i; j += 8) {
        addTile(gram + i * stride + j * 4, block + i * 4, 4, stride, block + j * 4, depth, stride)
      }
    }
  }
}

/** Replaces Y by YQ. `scratch` holds four rows. */
export function rotateRows(
  rows: usize,
  count: usize,
  basis: usize,
  factors: usize,
  stride: usize,
  scratch: usize,
): void {
  for (const end = rows + count * stride; rows < end; rows += 4 * stride) {
    memory.copy(scratch, rows, 4 * stride)
    clear(rows, 4 * stride)
    for (let at: usize = 0; at < stride; at += 32) addTile(rows + at, scratch, stride, 4, basis + at, factors, stride)
  }
}

/** target = Yx */
export function multiplyRows(target: usize, rows: usize, count: usize, vector: usize, stride: usize): void {
  for (const end = target + count * 4; target < end; target += 16, rows += 4 * stride) {
    v128.store(target, dotFour(vector, rows, rows + stride, rows + 2 * stride, rows + 3 * stride, stride))
  }
}
