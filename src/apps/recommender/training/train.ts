import { availableParallelism } from 'node:os'
import { PingmillError } from '../../../util/errors.js'
import { firstRowsOf } from '../als/fit.js'
import { countOf, listAt } from '../lists.js'
import { eligibleAmong } from '../model.js'
import type { ModelFile } from '../model-files.js'
import type { Report } from '../report.js'
import { alsSettingsOf, settingsFrom, type TrainOptions } from '../settings.js'
import { type Census, type Profile, takeCensus, type Vocabulary, vocabularyOf } from './census.js'
import { Pool } from './pool.js'
import { reportOf } from './report.js'
import { choose, planSearch, search } from './search.js'

/** A young service meets this error, and should wait for more pings rather than fail. */
export class TooLittleDataError extends PingmillError {
  override name = 'TooLittleDataError'

  constructor(reason: string) {
    super(`too little data to train the recommender: ${reason}`)
  }
}

export interface Trained {
  readonly report: Report
  /** Write them in this order, each replacing the earlier file of its name whole. */
  readonly files: readonly ModelFile[]
}

/** The same profiles and options give the same bytes, on any number of threads. The caller's thread only reads. */
export async function train(
  profiles: AsyncIterable<Profile> | Iterable<Profile>,
  options: TrainOptions = {},
): Promise<Trained> {
  const settings = settingsFrom(options)
  const census = await takeCensus(profiles, settings.signal)
  const vocabulary = vocabularyOf(census, settings)
  requireAddons(census, vocabulary, settings.minClients)

  return Pool.use(settings.threads ?? availableParallelism(), settings.signal, async (pool) => {
    const { addons, locales, learnedCount, ranks } = vocabulary
    const population = await pool.run('rankedPopulation', census.sets, ranks, learnedCount)
    const common = await pool.run('narrowedTo', population, addons.length)
    // Sets are in order of length, so the last is the longest.
    if (listAt(common, countOf(common) - 1).length < 2) {
      throw new TooLittleDataError('no client has two of the add-ons that are common enough; read more pings')
    }
    const plan = planSearch(settings)
    let done = 0
    const advance = (): void => settings.onProgress?.(++done, plan.length + 1)

    const evaluation = await search(pool, population, eligibleAmong(addons), plan, advance)
    const choice = choose(evaluation?.scores ?? [], settings)
    const [coInstalls, ease, fitted] = await Promise.all([
      pool.run('countCoInstalls', common),
      pool.run('fitEase', common, choice.easeLambda),
      pool.fitAls(population, alsSettingsOf(settings, choice.lambda)),
    ])
    const factors = firstRowsOf(fitted, addons.length)
    const report = reportOf({ census, vocabulary, population, settings, choice, evaluation })
    const files = await pool.run('filesOf', { report, addons, locales, coInstalls, ease, factors })
    advance()
    return { report, files }
  })
}

function requireAddons(census: Census, { addons }: Vocabulary, minClients: number): void {
  if (census.clients === 0) throw new TooLittleDataError('there are no client profiles; read some main pings first')
  if (addons.length < 2) {
    throw new TooLittleDataError(
      `among ${census.clients} client profiles, fewer than two add-ons have ${minClients} users; read more pings or lower --min-clients`,
    )
  }
  if (addons.every(({ barred }) => barred)) {
    throw new TooLittleDataError(
      `all ${addons.length} add-ons with ${minClients} users are side-loaded, excluded or not allowed; check --amo and --exclude`,
    )
  }
}
