// Vectors of f64, of any length, and square matrices of them stored row by row.

export function cell(matrix: usize, size: i32, row: i32, column: i32): usize {
  return matrix + (usize(row * size + column) << 3)
}

export function get(vector: usize, index: i32): f64 {
  return load<f64>(vector + (usize(index) << 3))
}

export function set(vector: usize, index: i32, value: f64): void {
  store<f64>(vector + (usize(index) << 3), value)
}

export function dot(a: usize, b: usize, length: i32): f64 {
  const whole = length & ~3
  let low = f64x2.splat(0)
  let high = low
  for (let at: usize = 0; at < usize(whole) << 3; at += 32) {
    low = f64x2.add(low, f64x2.mul(v128.load(a + at), v128.load(b + at)))
    high = f64x2.add(high, f64x2.mul(v128.load(a + at, 16), v128.load(b + at, 16)))
  }
  low = f64x2.add(low, high)
  let sum = f64x2.extract_lane(low, 0) + f64x2.extract_lane(low, 1)
  for (let i = whole; i < length; i++) sum += get(a, i) * get(b, i)
  return sum
}

/** target += weight * source */
export function addScaled(target: usize, weight: f64, source: usize, length: i32): void {
  const weights = f64x2.splat(weight)
  for (let at: usize = 0; at < usize(length & ~1) << 3; at += 16) {
    v128.store(target + at, f64x2.add(v128.load(target + at), f64x2.mul(weights, v128.load(source + at))))
  }
  if (length & 1) set(target, length - 1, get(target, length - 1) + weight * get(source, length - 1))
}

/** Turns two vectors in their plane. */
export function turn(a: usize, b: usize, cosine: f64, sine: f64, length: i32): void {
  const cosines = f64x2.splat(cosine)
  const sines = f64x2.splat(sine)
  for (let at: usize = 0; at < usize(length & ~1) << 3; at += 16) {
    const x = v128.load(a + at)
    const y = v128.load(b + at)
    v128.store(a + at, f64x2.add(f64x2.mul(cosines, x), f64x2.mul(sines, y)))
    v128.store(b + at, f64x2.sub(f64x2.mul(cosines, y), f64x2.mul(sines, x)))
  }
  if (length & 1) {
    const x = get(a, length - 1)
    const y = get(b, length - 1)
    set(a, length - 1, cosine * x + sine * y)
    set(b, length - 1, cosine * y - sine * x)
  }
}
