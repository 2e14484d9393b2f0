// Symmetric positive definite matrices of f64, of which only the lower triangle is read.
import { addScaled, cell, dot, get, set } from './doubles'

/** Replaces A by L, where A = LL'. The diagonal holds reciprocals, since it is only ever divided by. */
function factorise(matrix: usize, size: i32): void {
  for (let i = 0; i < size; i++) {
    const row = cell(matrix, size, i, 0)
    substituteForward(matrix, size, row, 0, i)
    set(row, i, 1 / sqrt(get(row, i) - dot(row, row, i)))
  }
}

/** Solves Lx = b in place, for a b that is zero before `first`, as far as `end`. */
function substituteForward(lower: usize, size: i32, vector: usize, first: i32, end: i32): void {
  for (let i = first; i < end; i++) {
    const known = dot(cell(lower, size, i, first), vector + (usize(first) << 3), i - first)
    set(vector, i, (get(vector, i) - known) * load<f64>(cell(lower, size, i, i)))
  }
}

/** Solves L'x = b in place, for the entries from `first` on. */
function substituteBack(lower: usize, size: i32, vector: usize, first: i32): void {
  for (let i = size - 1; i >= first; i--) {
    const value = get(vector, i) * load<f64>(cell(lower, size, i, i))
    set(vector, i, value)
    addScaled(vector + (usize(first) << 3), -value, cell(lower, size, i, first), i - first)
  }
}

/** Solves Ax = b in place of b, spoiling A. */
export function solve(matrix: usize, size: i32, vector: usize): void {
  factorise(matrix, size)
  substituteForward(matrix, size, vector, 0, size)
  substituteBack(matrix, size, vector, 0)
}

/** Fills `inverse`, which must be zero, spoiling `matrix`. */
export function invert(matrix: usize, size: i32, inverse: usize): void {
  factorise(matrix, size)
  for (let i = 0; i < size; i++) {
    const row = cell(inverse, size, i, 0)
    set(row, i, 1)
    substituteForward(matrix, size, row, i, size)
    substituteBack(matrix, size, row, i)
    for (let j = 0; j < i; j++) set(row, j, load<f64>(cell(inverse, size, j, i)))
  }
}
