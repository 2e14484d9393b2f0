// Solves (Y'Y + Yu'Yu + lambda n I) x = 2 Yu'1 for one row x of one side, the other side Y being held fixed.
// That is implicit ALS with alpha 1. Yu is the n rows of Y on the row's list, and Y'Y = Q diag(e) Q'.
//
// A row that stands for m identical clients is stored times its scale, the root of m, so that Y'Y and Yu'Yu need no weights.
import { solve } from './cholesky'
import { cell, get, set } from './doubles'
import { multiplyRows } from './products'
import { addFour, addScaled, clear, dot, dotFour, multiplyEach } from './singles'

/** Up to here the n by n system costs less than the passes of conjugate gradients. */
const LONGEST_DUAL = 16
/** Of the squared residual. Since Yu'Yu is part of Y'Y, the condition number is at most 2 and six steps reach it. */
const TOLERANCE: f32 = 1e-8
const MOST_STEPS = 20
/** Smaller entries become zero, as their products would be subnormal numbers, which are many times slower. */
const SMALLEST: f32 = 1e-12

let rows: usize = 0
let scales: usize = 0
let eigenvalues: usize = 0
let basis: usize = 0
let stride: usize = 0
let lambda: f32 = 0
/** D = 1 / (e + lambda n), and the n that it was made for. */
let damping: usize = 0
let dampedFor: f32 = 0
let scratch: usize = 0

/** `q` is 0 if Y has been replaced by YQ. `space` holds seven rows and 4 KiB. */
export function holdFixed(
  y: usize,
  yScales: usize,
  e: usize,
  q: usize,
  rowBytes: usize,
  penalty: f32,
  space: usize,
): void {
  rows = y
  scales = yScales
  eigenvalues = e
  basis = q
  stride = rowBytes
  lambda = penalty
  damping = space
  dampedFor = 0
  scratch = space + rowBytes
}

/** `list` holds `length` row numbers of Y. */
export function solveRow(target: usize, scale: f32, list: usize, length: i32): void {
  clear(target, stride)
  if (length === 0) return
  setDamping(list, length)
  if (length <= LONGEST_DUAL && !basis) solveDual(target, list, length)
  else solveByGradients(target, list, length)
  for (let at = target; at < target + stride; at += 16) {
    const lanes = f32x4.mul(v128.load(at), f32x4.splat(scale))
    v128.store(at, v128.andnot(lanes, f32x4.lt(f32x4.abs(lanes), f32x4.splat(SMALLEST))))
  }
}

function rowAt(list: usize, index: i32): usize {
  return rows + load<usize>(list + (usize(index) << 2)) * stride
}

function scaleAt(list: usize, index: i32): f32 {
  return load<f32>(scales + (load<usize>(list + (usize(index) << 2)) << 2))
}

function setDamping(list: usize, length: i32): void {
  let n: f64 = 0
  for (let i = 0; i < length; i++) n += scaleAt(list, i) * scaleAt(list, i)
  if (f32(n) === dampedFor) return
  dampedFor = f32(n)
  const penalty = f32x4.splat(lambda * dampedFor)
  for (let at: usize = 0; at < stride; at += 16) {
    v128.store(damping + at, f32x4.div(f32x4.splat(1), f32x4.add(v128.load(eigenvalues + at), penalty)))
  }
}

/** x = D Yu' w, where (I + Yu D Yu') w = 2. */
function solveDual(target: usize, list: usize, length: i32): void {
  const damped = scratch
  const weights = damped + stride
  const system = weights + LONGEST_DUAL * 8
  for (let i = 0; i < length; i++) {
    multiplyEach(damped, damping, rowAt(list, i), stride)
    const row = cell(system, length, i, 0)
    for (let j = 0; j <= i; j++) set(row, j, dot(damped, rowAt(list, j), stride))
    set(row, i, get(row, i) + 1)
    set(weights, i, 2 * scaleAt(list, i))
  }
  solve(system, length, weights)
  for (let i = 0; i < length; i++) addScaled(target, target, f32(get(weights, i)), rowAt(list, i), stride)
  multiplyEach(target, target, damping, stride)
}

/** Conjugate gradients, preconditioned by M = Y'Y + lambda n I. */
function solveByGradients(target: usize, list: usize, length: i32): void {
  const residual = scratch
  const eased = residual + stride
  const direction = eased + stride
  const mDirection = direction + stride
  const image = mDirection + stride
  const spare = image + stride
  clear(residual, 4 * stride)
  for (let i = 0; i < length; i++) addScaled(residual, residual, 2 * scaleAt(list, i), rowAt(list, i), stride)

  let goal: f32 = 0
  let previous: f32 = 1
  for (let step = 0; step < MOST_STEPS; step++) {
    divideByM(eased, residual, spare)
    const error = dot(residual, eased, stride)
    if (step === 0) goal = error * TOLERANCE
    if (error <= goal) return
    // M times `eased` is the residual, so M times the direction follows the same recurrence and costs no product.
    addScaled(direction, eased, error / previous, direction, stride)
    addScaled(mDirection, residual, error / previous, mDirection, stride)
    multiplyByList(image, direction, list, length)
    addScaled(image, image, 1, mDirection, stride)
    const distance = error / dot(direction, image, stride)
    addScaled(target, target, distance, direction, stride)
    addScaled(residual, residual, -distance, image, stride)
    previous = error
  }
}

function divideByM(target: usize, vector: usize, spare: usize): void {
  if (!basis) {
    multiplyEach(target, vector, damping, stride)
    return
  }
  clear(spare, stride)
  for (let at: usize = 0, row = basis; at < stride; at += 16, row += 4 * stride) {
    addFour(spare, v128.load(vector + at), row, row + stride, row + 2 * stride, row + 3 * stride, stride)
  }
  multiplyEach(spare, spare, damping, stride)
  multiplyRows(target, basis, stride >> 2, spare, stride)
}

/** target = Yu'Yu vector. Four rows at a time, so that their cache misses overlap. */
function multiplyByList(target: usize, vector: usize, list: usize, length: i32): void {
  clear(target, stride)
  let i = 0
  for (; i + 4 <= length; i += 4) {
    const a = rowAt(list, i)
    const b = rowAt(list, i + 1)
    const c = rowAt(list, i + 2)
    const d = rowAt(list, i + 3)
    addFour(target, dotFour(vector, a, b, c, d, stride), a, b, c, d, stride)
  }
  for (; i < length; i++) addScaled(target, target, dot(vector, rowAt(list, i), stride), rowAt(list, i), stride)
}
