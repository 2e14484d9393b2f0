import type { Scorer } from '../methods/method.js'
import { topOf } from '../ranking.js'
import type { Case } from './splits.js'

/** Sums, so that folds can be added up. */
export interface Measures {
  cases: number
  recall: number
  ndcg: number
  hiddenInstalls: number
  squaredError: number
}

const CUTOFF = 10

const gainAt = (place: number): number => 1 / Math.log2(place + 2)

export const noMeasures = (): Measures => ({ cases: 0, recall: 0, ndcg: 0, hiddenInstalls: 0, squaredError: 0 })

/** Ranks as `recommend` would, so a method gains nothing by finding an add-on that may not be recommended. */
export function measure(score: Scorer, cases: readonly Case[], eligible: Uint8Array): Measures {
  const sums = noMeasures()
  for (const { known, hidden } of cases) {
    const scores = score(known)
    sums.hiddenInstalls += hidden.length
    for (const addon of hidden) sums.squaredError += (1 - scores[addon]) ** 2

    const wanted = hidden.filter((addon) => eligible[addon])
    if (wanted.length === 0) continue
    let ideal = 0
    for (let place = 0; place < Math.min(CUTOFF, wanted.length); place++) ideal += gainAt(place)
    sums.cases++
    topOf(scores, eligible, known, CUTOFF).forEach((addon, place) => {
      if (!wanted.includes(addon)) return
      sums.recall += 1 / wanted.length
      sums.ndcg += gainAt(place) / ideal
    })
  }
  return sums
}
