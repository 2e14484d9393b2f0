import { firstRowsOf, fitAls } from '../als/fit.js'
import type { AlsSettings } from '../als/workspace.js'
import type { Kernel } from '../kernel.js'
import { narrowedTo, type Population } from '../lists.js'
import { alsScorers } from '../methods/als.js'
import { coInstallScorer, countCoInstalls } from '../methods/co-installs.js'
import { easeScorer, fitEase } from '../methods/ease.js'
import type { Method, Scorer } from '../methods/method.js'
import { type Measures, measure } from './metrics.js'
import { splitOf } from './splits.js'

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
  readonly measures: Measures
}

export function runTrial(kernel: Kernel, { sample, eligible, fold, seed, of }: Trial): Outcome[] {
  const { training, cases } = splitOf(sample, fold, seed, eligible.length)
  const outcome = (method: Method, lambda: number | null, score: Scorer): Outcome => ({
    method,
    lambda,
    measures: measure(score, cases, eligible),
  })
  if ('als' in of) {
    const factors = firstRowsOf(fitAls(kernel, training, of.als), eligible.length)
    return kernel.borrow(() => {
      const scorers = alsScorers(kernel, factors)
      return (['als-sum', 'als'] as const).map((method) => outcome(method, of.als.lambda, scorers[method]))
    })
  }
  const common = narrowedTo(training, eligible.length)
  const coInstalls = countCoInstalls(common)
  const installs = new Float32Array(coInstalls.installs)
  return [
    outcome('popularity', null, () => installs),
    outcome('co-installs', null, coInstallScorer(coInstalls)),
    ...of.easeLambdas.map((lambda) => outcome('ease', lambda, easeScorer(fitEase(kernel, common, lambda), coInstalls))),
  ]
}
