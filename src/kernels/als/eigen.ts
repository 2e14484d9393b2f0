import { addScaled, cell, dot, get, set, turn } from './doubles'

/** An entry this small beside the trace is far below what the f32 factors can tell from zero. */
const NEGLIGIBLE: f64 = 1e-12

/**
 * Diagonalises a symmetric positive semidefinite matrix of f64: its eigenvalues are left on its diagonal, and its
 * eigenvectors in the rows of `vectors`. `scratch` holds one row.
 */
export function diagonalise(matrix: usize, size: i32, vectors: usize, scratch: usize): void {
  let trace: f64 = 0
  memory.fill(vectors, 0, usize(size * size) << 3)
  for (let i = 0; i < size; i++) {
    store<f64>(cell(vectors, size, i, i), 1)
    trace += load<f64>(cell(matrix, size, i, i))
  }
  const tolerance = trace * NEGLIGIBLE
  for (let row = 0; row < size - 2; row++) reflect(matrix, size, row, vectors, scratch, tolerance)

  for (let last = size - 1; last > 0; ) {
    let first = last
    while (first > 0 && abs(load<f64>(cell(matrix, size, first - 1, first))) > tolerance) first--
    if (first === last) last--
    else chaseBulge(matrix, size, first, last, vectors)
  }
}

/** The Householder reflection that leaves `row` with one entry right of the diagonal. */
function reflect(matrix: usize, size: i32, row: i32, vectors: usize, scratch: usize, tolerance: f64): void {
  const next = row + 1
  const length = size - next
  const normal = cell(matrix, size, row, next)
  const norm = sqrt(dot(normal, normal, length))
  if (norm <= tolerance) return
  const head = get(normal, 0)
  const remaining = -copysign(norm, head)
  set(normal, 0, head - remaining)
  const scale = 1 / sqrt(norm * (norm + abs(head)))
  for (let i = 0; i < length; i++) set(normal, i, get(normal, i) * scale)

  for (let i = 0; i < length; i++) set(scratch, i, dot(cell(matrix, size, next + i, next), normal, length))
  addScaled(scratch, -dot(scratch, normal, length) / 2, normal, length)
  for (let i = 0; i < length; i++) {
    addScaled(cell(matrix, size, next + i, next), -get(normal, i), scratch, length)
    addScaled(cell(matrix, size, next + i, next), -get(scratch, i), normal, length)
  }

  memory.fill(scratch, 0, usize(size) << 3)
  for (let i = 0; i < length; i++) addScaled(scratch, get(normal, i), cell(vectors, size, next + i, 0), size)
  for (let i = 0; i < length; i++) addScaled(cell(vectors, size, next + i, 0), -get(normal, i), scratch, size)
  set(normal, 0, remaining)
}

/** One implicit QR step, with Wilkinson's shift, on rows `first` to `last` of a tridiagonal matrix. */
function chaseBulge(matrix: usize, size: i32, first: i32, last: i32, vectors: usize): void {
  const corner = load<f64>(cell(matrix, size, last, last))
  const coupling = load<f64>(cell(matrix, size, last - 1, last))
  const gap = (load<f64>(cell(matrix, size, last - 1, last - 1)) - corner) / 2
  const shift = corner - (coupling * coupling) / (gap + copysign(sqrt(gap * gap + coupling * coupling), gap))

  let along = load<f64>(cell(matrix, size, first, first)) - shift
  let bulge = load<f64>(cell(matrix, size, first, first + 1))
  for (let i = first; i < last; i++) {
    const radius = sqrt(along * along + bulge * bulge)
    const cosine = along / radius
    const sine = bulge / radius
    if (i > first) store<f64>(cell(matrix, size, i - 1, i), radius)
    const upper = cell(matrix, size, i, i)
    const lower = cell(matrix, size, i + 1, i + 1)
    const difference = get(lower, 0) - get(upper, 0)
    const between = get(upper, 1)
    const moved = sine * (sine * difference + 2 * cosine * between)
    along = cosine * sine * difference + (cosine * cosine - sine * sine) * between
    set(upper, 0, get(upper, 0) + moved)
    set(upper, 1, along)
    set(lower, 0, get(lower, 0) - moved)
    if (i + 1 < last) {
      bulge = sine * get(lower, 1)
      set(lower, 1, cosine * get(lower, 1))
    }
    turn(cell(vectors, size, i, 0), cell(vectors, size, i + 1, 0), cosine, sine, size)
  }
}
