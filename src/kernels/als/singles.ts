// Vectors of f32. `stride` is a vector's size in bytes, a multiple of 32, with zeros after the last factor.

function sumLanes(lanes: v128): f32 {
  const halves = f32x4.add(lanes, v128.shuffle<f32>(lanes, lanes, 2, 3, 0, 1))
  return f32x4.extract_lane(halves, 0) + f32x4.extract_lane(halves, 1)
}

export function multiplyAdd(sum: v128, a: v128, b: v128): v128 {
  return f32x4.add(sum, f32x4.mul(a, b))
}

export function dot(a: usize, b: usize, stride: usize): f32 {
  let low = f32x4.splat(0)
  let high = low
  for (let at: usize = 0; at < stride; at += 32) {
    low = multiplyAdd(low, v128.load(a + at), v128.load(b + at))
    high = multiplyAdd(high, v128.load(a + at, 16), v128.load(b + at, 16))
  }
  return sumLanes(f32x4.add(low, high))
}

/** The dot product of `vector` with each of four rows, one in each lane. */
export function dotFour(vector: usize, a: usize, b: usize, c: usize, d: usize, stride: usize): v128 {
  let sumA = f32x4.splat(0)
  let sumB = sumA
  let sumC = sumA
  let sumD = sumA
  for (let at: usize = 0; at < stride; at += 16) {
    const lanes = v128.load(vector + at)
    sumA = multiplyAdd(sumA, lanes, v128.load(a + at))
    sumB = multiplyAdd(sumB, lanes, v128.load(b + at))
    sumC = multiplyAdd(sumC, lanes, v128.load(c + at))
    sumD = multiplyAdd(sumD, lanes, v128.load(d + at))
  }
  return f32x4(sumLanes(sumA), sumLanes(sumB), sumLanes(sumC), sumLanes(sumD))
}

/** Adds four rows to `target`, each times its lane of `weights`. */
export function addFour(target: usize, weights: v128, a: usize, b: usize, c: usize, d: usize, stride: usize): void {
  const weightA = v128.shuffle<f32>(weights, weights, 0, 0, 0, 0)
  const weightB = v128.shuffle<f32>(weights, weights, 1, 1, 1, 1)
  const weightC = v128.shuffle<f32>(weights, weights, 2, 2, 2, 2)
  const weightD = v128.shuffle<f32>(weights, weights, 3, 3, 3, 3)
  for (let at: usize = 0; at < stride; at += 16) {
    let sum = multiplyAdd(v128.load(target + at), weightA, v128.load(a + at))
    sum = multiplyAdd(sum, weightB, v128.load(b + at))
    sum = multiplyAdd(sum, weightC, v128.load(c + at))
    v128.store(target + at, multiplyAdd(sum, weightD, v128.load(d + at)))
  }
}

/** target = a + weight * b */
export function addScaled(target: usize, a: usize, weight: f32, b: usize, stride: usize): void {
  const weights = f32x4.splat(weight)
  for (let at: usize = 0; at < stride; at += 32) {
    v128.store(target + at, multiplyAdd(v128.load(a + at), weights, v128.load(b + at)))
    v128.store(target + at, multiplyAdd(v128.load(a + at, 16), weights, v128.load(b + at, 16)), 16)
  }
}

export function multiplyEach(target: usize, a: usize, b: usize, stride: usize): void {
  for (let at: usize = 0; at < stride; at += 32) {
    v128.store(target + at, f32x4.mul(v128.load(a + at), v128.load(b + at)))
    v128.store(target + at, f32x4.mul(v128.load(a + at, 16), v128.load(b + at, 16)), 16)
  }
}

/** Not `memory.fill`, which calls out of WebAssembly. */
export function clear(target: usize, stride: usize): void {
  for (let at: usize = 0; at < stride; at += 32) {
    v128.store(target + at, f32x4.splat(0))
    v128.store(target + at, f32x4.splat(0), 16)
  }
}
