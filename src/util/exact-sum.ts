/** An exact integer: a number while that is exact, a bigint beyond. */
export type Sum = number | bigint

export function narrowed(value: bigint): Sum {
  const approximate = Number(value)
  return Number.isSafeInteger(approximate) ? approximate : value
}

export function plus(a: Sum, b: Sum): Sum {
  if (typeof a === 'number' && typeof b === 'number' && Number.isSafeInteger(a + b)) return a + b
  return narrowed(BigInt(a) + BigInt(b))
}

export function times(a: Sum, b: Sum): Sum {
  if (typeof a === 'number' && typeof b === 'number' && Number.isSafeInteger(a * b)) return a * b
  return narrowed(BigInt(a) * BigInt(b))
}

/** Adds `sign` times `change` to `totals`, in place. */
export function accumulate(totals: Sum[], change: readonly Sum[], sign: 1 | -1 = 1): Sum[] {
  for (let at = 0; at < change.length; at++) totals[at] = plus(totals[at] ?? 0, sign > 0 ? change[at] : -change[at])
  return totals
}

export function negated(sums: readonly Sum[]): Sum[] {
  return sums.map((sum) => (sum === 0 ? 0 : -sum))
}

export function allZero(sums: readonly Sum[]): boolean {
  return sums.every((sum) => sum === 0)
}

export function sameSums(a: readonly Sum[], b: readonly Sum[]): boolean {
  return a.every((sum, at) => sum === b[at])
}

/** As Avro holds them: a double, or decimal digits beyond 2^53. Squares can outgrow even a long. */
export type StoredSums = (number | string)[]

function areNumbers(sums: readonly unknown[]): sums is number[] {
  for (let at = 0; at < sums.length; at++) if (typeof sums[at] !== 'number') return false
  return true
}

/** Like `fromStored`, it gives back its argument when that needs no change, which is nearly always. */
export function toStored(sums: readonly Sum[]): StoredSums {
  return areNumbers(sums) ? sums : sums.map((sum) => (typeof sum === 'bigint' ? String(sum) : sum))
}

export function fromStored(sums: StoredSums): Sum[] {
  return areNumbers(sums) ? sums : sums.map((sum) => (typeof sum === 'string' ? BigInt(sum) : sum))
}
