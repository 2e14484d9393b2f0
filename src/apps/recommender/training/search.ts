import { clientsIn, type Population } from '../lists.js'
import type { Evaluation } from '../report.js'
import { alsSettingsOf, leavesAChoice, type Settings } from '../settings.js'
import type { Pool } from './pool.js'
import { scoresOf } from './selection.js'
import type { Trial } from './trials.js'

type Plan = readonly Pick<Trial, 'fold' | 'seed' | 'of'>[]

const ALS_LAMBDAS = [0.1, 0.2, 0.3, 0.4, 0.5, 1]
const EASE_LAMBDAS = [100, 300, 1000, 3000]
/** Every case scores every add-on, and those past this many are too rare in the sample to move a result. */
const MOST_SCORED = 5000

export function planSearch(settings: Settings): Plan {
  if (!leavesAChoice(settings)) return []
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
