import { availableParallelism } from 'node:os'
import { firstRowsOf } from '../als/fit.js'
import { TooLittleDataError } from '../errors.js'
import { countOf, listAt } from '../lists.js'
import { eligibleAmong } from '../model.js'
import type { ModelFile } from '../model-files.js'
import type { Report } from '../report.js'
import { alsSettingsOf, settingsFrom, type TrainOptions } from '../settings.js'
import { type Catalogue, catalogueOf } from './catalogue.js'
import { type Census, type Profile, takeCensus } from './census.js'
import { Pool } from './pool.js'
import { planSearch, search } from './search.js'
import { choose } from './selection.js'
import { summarise } from './summary.js'

export interface Trained {
  readonly report: Report
  /** To be written in this order, each replacing its predecessor whole. */
  readonly files: readonly ModelFile[]
}

/** The same profiles and options give the same bytes, on any number of threads. Only the reading is done on this one. */
export async function train(
  profiles: AsyncIterable<Profile> | Iterable<Profile>,
  options: TrainOptions = {},
): Promise<Trained> {
  const settings = settingsFrom(options)
  const census = await takeCensus(profiles, settings.signal)
  const catalogue = catalogueOf(census, settings)
  requireAddons(census, catalogue, settings.minClients)

  return Pool.use(settings.threads ?? availableParallelism(), settings.signal, async (pool) => {
    const { addons, locales, learnedCount, ranks } = catalogue
    const population = await pool.run('rankedPopulation', census.sets, ranks, learnedCount)
    const common = await pool.run('narrowedTo', population, addons.length)
    // Sets are in order of length.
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
    const report = summarise({ census, catalogue, population, settings, choice, evaluation })
    const files = await pool.run('filesOf', { report, addons, locales, coInstalls, ease, factors })
    advance()
    return { report, files }
  })
}

function requireAddons(census: Census, { addons }: Catalogue, minClients: number): void {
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
