import { firstRowsOf, fitAls } from '../als/fit.js'
import type { AlsSettings } from '../als/workspace.js'
import type { Kernel } from '../kernel.js'
import { narrowedTo, type Population } from '../lists.js'
import { alsScorers } from '../methods/als.js'
import { coInstallScorer, countCoInstalls, onlyLinked } from '../methods/co-installs.js'
import { easeScorer, fitEase } from '../methods/ease.js'
import { type Method, type Scorer, topOf } from '../scoring.js'
import { splitOf, type TestCase } from './splits.js'

/** Metrics are kept as sums, so that folds can be added up. */
export interface MetricSums {
  cases: number
  recall: number
  ndcg: number
  hiddenInstalls: number
  squaredError: number
}

const CUTOFF = 10

const gainAt = (place: number): number => 1 / Math.log2(place + 2)

export const emptySums = (): MetricSums => ({ cases: 0, recall: 0, ndcg: 0, hiddenInstalls: 0, squaredError: 0 })

/** Ranks as `recommend` would, so a method gains nothing by finding an add-on that may not be recommended. */
export function measure(score: Scorer, cases: readonly TestCase[], eligible: Uint8Array): MetricSums {
  const sums = emptySums()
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

/** One split, on which to fit and score either ALS at one lambda or all the simpler methods. */
export interface Trial {
  readonly sample: Population
  /** For each add-on that is scored, whether it may be recommended. */
  readonly eligible: Uint8Array
  readonly fold: number
  readonly seed: number
  readonly of: { readonly als: AlsSettings } | { readonly easeLambdas: readonly number[] }
}

export interface Outcome {
  readonly method: Method
  readonly lambda: number | null
  readonly sums: MetricSums
}

export function runTrial(kernel: Kernel, { sample, eligible, fold, seed, of }: Trial): Outcome[] {
  const { training, cases } = splitOf(sample, fold, seed, eligible.length)
  const outcome = (method: Method, lambda: number | null, score: Scorer): Outcome => ({
    method,
    lambda,
    sums: measure(score, cases, eligible),
  })
  const common = narrowedTo(training, eligible.length)
  const coInstalls = countCoInstalls(common)
  if ('als' in of) {
    const factors = firstRowsOf(fitAls(kernel, training, of.als), eligible.length)
    return kernel.borrow(() => {
      const scorers = alsScorers(kernel, factors)
      return (['als-sum', 'als'] as const).map((method) =>
        outcome(method, of.als.lambda, onlyLinked(scorers[method], coInstalls)),
      )
    })
  }
  const installs = new Float32Array(coInstalls.installs)
  return [
    outcome('popularity', null, () => installs),
    outcome('co-installs', null, coInstallScorer(coInstalls)),
    ...of.easeLambdas.map((lambda) => outcome('ease', lambda, easeScorer(fitEase(kernel, common, lambda), coInstalls))),
  ]
}
