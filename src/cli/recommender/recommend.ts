import {
  loadRecommender,
  MissingModelError,
  MODEL_FILE,
  openRecommender,
  type Query,
  type Recommendation,
  type Recommender,
  UnknownAddonError,
} from '../../apps/recommender/index.js'
import type { Method } from '../../apps/recommender/scoring.js'
import { fetchS3, isS3Url } from '../../sinks/destination.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { jsonLine, print } from '../tools/printing.js'
import { pathUnder, printable } from '../wording.js'
import { answerBatch } from './batch.js'
import { readExclusions } from './exclusions.js'
import { describeRecommendations } from './text.js'

interface RecommendFlags {
  readonly model: string
  readonly limit: number
  readonly locale?: string
  readonly client?: string
  readonly state?: string
  readonly batch?: boolean
  readonly method?: Method
  readonly exclude?: string
  readonly json?: boolean
}

async function openModel({ model, method, exclude }: RecommendFlags): Promise<Recommender> {
  const options = { method, exclude: await readExclusions(exclude) }
  if (!isS3Url(model)) return loadRecommender(model, options)
  const address = pathUnder(model, MODEL_FILE)
  const bytes = await fetchS3(address).catch((error) => {
    throw error.cause?.name === 'NoSuchKey' ? new MissingModelError(model) : error
  })
  return openRecommender(bytes, address, options)
}

async function queryFor(addons: readonly string[], { client, state, locale, limit }: RecommendFlags): Promise<Query> {
  if (client === undefined) return { addons, locale, limit }
  if (!state) throw new UsageError('--client needs the --state folder that holds its profile')
  const profile = await (await import('./profiles.js')).profileOfClient(state, client)
  return { addons, installed: profile.addons.map(({ id }) => id), locale: locale ?? profile.locale, limit }
}

function answer(recommender: Recommender, query: Query): Recommendation[] {
  try {
    return recommender.recommend(query)
  } catch (error) {
    if (!(error instanceof UnknownAddonError)) throw error
    const hint = recommender.knowsAddon(query.addons?.join(' ') ?? '') ? '; put a name with spaces in quotes' : ''
    throw new PingmillError(printable(error.message) + hint)
  }
}

export async function recommend(addons: readonly string[], flags: RecommendFlags): Promise<void> {
  if (flags.batch && (addons.length > 0 || flags.client !== undefined)) {
    throw new UsageError('--batch reads its add-ons from standard input; give it none here, and no --client')
  }
  const query = await queryFor(addons, flags)
  const recommender = await openModel(flags)
  if (flags.locale && addons.length === 0 && !recommender.knowsLocale(flags.locale)) {
    console.error(`The model has too few clients in locale ${printable(flags.locale)}, so everyone's add-ons stand in.`)
  }
  if (flags.batch) return answerBatch(recommender, query)

  const recommendations = answer(recommender, query)
  if (flags.json) await print(jsonLine(recommendations))
  else if (recommendations.length > 0) console.log(describeRecommendations(recommendations))
  else console.error('The model knows no other add-on that it may recommend.')
}
