import { clientsIn, type Population } from '../lists.js'
import type { Evaluation, Score } from '../report.js'
import { METHODS, type Method } from '../scoring.js'
import { alsSettingsOf, needsSearch, type Settings } from '../settings.js'
import type { Pool } from './pool.js'
import { emptySums, type MetricSums, type Outcome, type Trial } from './trials.js'

type Plan = readonly Pick<Trial, 'fold' | 'seed' | 'of'>[]

const ALS_LAMBDAS = [0.1, 0.2, 0.3, 0.4, 0.5, 1]
const EASE_LAMBDAS = [100, 300, 1000, 3000]
/** Every case scores every add-on, and those past this many are too rare in the sample to move a result. */
const MOST_SCORED = 5000

export function planSearch(settings: Settings): Plan {
  if (!needsSearch(settings)) return []
  const { folds, seed, lambda } = settings
  const subjects = [
    { easeLambdas: EASE_LAMBDAS },
    ...(lambda === undefined ? ALS_LAMBDAS : [lambda]).map((each) => ({ als: alsSettingsOf(settings, each) })),
  ]
  return Array.from({ length: folds }, (_, fold) => subjects.map((of) => ({ fold, seed, of }))).flat()
}

/** Cross-validates on a sample, a trial to a thread. Null if there was too little to score. */
export async function search(
  pool: Pool,
  population: Population,
  eligible: Uint8Array,
  plan: Plan,
  onTrial: () => void,
): Promise<Evaluation | null> {
  if (plan.length === 0) return null
  const sample = await pool.run('sampleOf', population, plan[0].seed)
  const shared = { sample, eligible: eligible.slice(0, MOST_SCORED) }
  const trials = plan.map(async (trial) => {
    const outcome = await pool.run('runTrial', { ...trial, ...shared })
    onTrial()
    return outcome
  })
  const scores = scoresOf((await Promise.all(trials)).flat())
  const folds = new Set(plan.map(({ fold }) => fold)).size
  return scores.length > 0 ? { folds, clients: clientsIn(sample), scores } : null
}

export interface Choice {
  readonly method: Method
  readonly lambda: number
  readonly easeLambda: number
}

/** The choice when nothing was scored. Co-install rates need no tuning, and do well on short lists. */
const FALLBACK: Choice = { method: 'co-installs', lambda: 0.5, easeLambda: 300 }

/** One row for each method and lambda, over all folds. None if there are too few cases to tell the methods apart. */
export function scoresOf(outcomes: readonly Outcome[], fewestCases = 20): Score[] {
  const rows = new Map<string, Outcome>()
  for (const { method, lambda, sums } of outcomes) {
    const key = `${method} ${lambda}`
    const row = rows.get(key) ?? { method, lambda, sums: emptySums() }
    for (const name of Object.keys(sums) as (keyof MetricSums)[]) row.sums[name] += sums[name]
    rows.set(key, row)
  }
  return [...rows.values()]
    .filter(({ sums }) => sums.cases >= fewestCases)
    .sort((a, b) => METHODS.indexOf(a.method) - METHODS.indexOf(b.method))
    .map(({ method, lambda, sums }) => ({
      method,
      lambda,
      // Only fold-in predicts the rating itself.
      rmse: method === 'als' ? Math.sqrt(sums.squaredError / sums.hiddenInstalls) : null,
      recall: sums.recall / sums.cases,
      ndcg: sums.ndcg / sums.cases,
    }))
}

/** Chooses by NDCG. Unless fold-in is served, the factors are for TAAR, so they take the lambda that suits its sum. */
export function choose(scores: readonly Score[], given: Partial<Choice>): Choice {
  const ranked = scores.toSorted((a, b) => b.ndcg - a.ndcg)
  const lambdaOf = (method: Method): number | null | undefined => ranked.find((row) => row.method === method)?.lambda
  const method = given.method ?? ranked[0]?.method ?? FALLBACK.method
  return {
    method,
    lambda: given.lambda ?? lambdaOf(method === 'als' ? 'als' : 'als-sum') ?? FALLBACK.lambda,
    easeLambda: lambdaOf('ease') ?? FALLBACK.easeLambda,
  }
}
