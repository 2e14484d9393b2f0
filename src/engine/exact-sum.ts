/** An exact integer: a number while that is exact, a bigint beyond. */
export type Sum = number | bigint

function narrowed(value: bigint): Sum {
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
