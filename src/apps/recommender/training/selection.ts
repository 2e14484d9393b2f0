import { METHODS, type Method } from '../methods/method.js'
import type { Score } from '../report.js'
import { type Measures, noMeasures } from './metrics.js'
import type { Outcome } from './trials.js'

export interface Choice {
  readonly method: Method
  readonly lambda: number
  readonly easeLambda: number
}

/** For when nothing was scored. Co-install rates need no tuning, and do well on short lists. */
const UNTESTED: Choice = { method: 'co-installs', lambda: 0.5, easeLambda: 300 }

/** One row for each method and lambda, over all folds. None if there are too few cases to tell the methods apart. */
export function scoresOf(outcomes: readonly Outcome[], fewestCases = 20): Score[] {
  const rows = new Map<string, Outcome>()
  for (const { method, lambda, measures } of outcomes) {
    const key = `${method} ${lambda}`
    const row = rows.get(key) ?? { method, lambda, measures: noMeasures() }
    for (const name of Object.keys(measures) as (keyof Measures)[]) row.measures[name] += measures[name]
    rows.set(key, row)
  }
  return [...rows.values()]
    .filter(({ measures }) => measures.cases >= fewestCases)
    .sort((a, b) => METHODS.indexOf(a.method) - METHODS.indexOf(b.method))
    .map(({ method, lambda, measures }) => ({
      method,
      lambda,
      // Only fold-in predicts the rating itself.
      rmse: method === 'als' ? Math.sqrt(measures.squaredError / measures.hiddenInstalls) : null,
      recall: measures.recall / measures.cases,
      ndcg: measures.ndcg / measures.cases,
    }))
}

/** By NDCG. Unless fold-in is served, the factors are for TAAR, so they take the lambda that suits its sum. */
export function choose(scores: readonly Score[], given: Partial<Choice>): Choice {
  const ranked = scores.toSorted((a, b) => b.ndcg - a.ndcg)
  const lambdaOf = (method: Method): number | null | undefined => ranked.find((row) => row.method === method)?.lambda
  const method = given.method ?? ranked[0]?.method ?? UNTESTED.method
  return {
    method,
    lambda: given.lambda ?? lambdaOf(method === 'als' ? 'als' : 'als-sum') ?? UNTESTED.lambda,
    easeLambda: lambdaOf('ease') ?? UNTESTED.easeLambda,
  }
}
