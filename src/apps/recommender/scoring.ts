/** The simplest method comes first, and wins a tie. `als` is exact fold-in; `als-sum` adds rows, as TAAR does. */
export const METHODS = ['popularity', 'co-installs', 'ease', 'als-sum', 'als'] as const

export type Method = (typeof METHODS)[number]

/** Scores every add-on for a client with at least one. The next call may reuse the array. */
export type Scorer = (installed: readonly number[]) => Float32Array

/** The best `limit` add-ons that are `eligible` and not `hidden`. A tie goes to the more installed. */
export function topOf(scores: Float32Array, eligible: Uint8Array, hidden: readonly number[], limit: number): number[] {
  const top: number[] = []
  let toBeat = Number.NEGATIVE_INFINITY
  for (let addon = 0; addon < scores.length; addon++) {
    const score = scores[addon]
    if (score <= toBeat || !eligible[addon] || hidden.includes(addon)) continue
    let place = Math.min(top.length, limit - 1)
    for (; place > 0 && scores[top[place - 1]] < score; place--) top[place] = top[place - 1]
    top[place] = addon
    if (top.length === limit) toBeat = scores[top[limit - 1]]
  }
  return top
}

/** A 32-bit float without the meaningless digits that it gains as a 64-bit one. */
export function sevenDigits(value: number): number {
  return Number(value.toPrecision(7))
}
