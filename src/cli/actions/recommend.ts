import { createInterface } from 'node:readline'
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
import { describeUnmatchedExclusions } from '../../apps/recommender/names.js'
import type { ServingOptions } from '../../apps/recommender/recommender.js'
import type { Method } from '../../apps/recommender/scoring.js'
import { fetchS3 } from '../../sinks/destination.js'
import { isS3Url } from '../../util/addresses.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { readExclusions } from '../recommender/exclusions.js'
import { UnknownIds } from '../recommender/unknown-ids.js'
import { aligned, jsonLine, pathUnder, print, printable } from '../terminal.js'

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

/** One line for each of at least one recommendation. */
export function describeRecommendations(recommendations: readonly Recommendation[]): string {
  const rows = recommendations.map(({ id, name, reason }, place) => [`${place + 1}.`, name, reason, id].map(printable))
  return aligned(rows, (column) => column === 0).join('\n')
}

function idsOf(line: string): string[] | undefined {
  try {
    const ids: unknown = JSON.parse(line)
    if (Array.isArray(ids) && ids.every((id) => typeof id === 'string' || typeof id === 'number'))
      return ids.map(String)
  } catch {}
  return undefined
}

/** A bad line ends the batch, since answers are matched to questions only by their order. */
async function answerBatch(recommender: Recommender, query: Query): Promise<void> {
  const unknown = new UnknownIds(recommender)
  let number = 0
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    number++
    // Trimming also takes off a byte-order mark.
    if (line.trim() === '') continue
    const installed = idsOf(line.trim())
    if (!installed) {
      throw new PingmillError(
        `line ${number} of standard input is not a JSON array of add-on ids in UTF-8, such as ["uBlock0@raymondhill.net"]`,
      )
    }
    unknown.add(installed)
    const entries = recommender.recommend({ ...query, installed }).map(({ id, name, score }) => ({ id, name, score }))
    await print(jsonLine(entries))
  }
  for (const line of unknown.lines) console.error(printable(line))
}

async function openModel(model: string, options: ServingOptions): Promise<Recommender> {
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
  const profile = await (await import('../recommender/profiles.js')).profileOfClient(state, client)
  return { addons, installed: profile.addons.map(({ id }) => id), locale: locale ?? profile.locale, limit }
}

async function answer(recommender: Recommender, query: Query): Promise<Recommendation[]> {
  try {
    return recommender.recommend(query)
  } catch (error) {
    if (!(error instanceof UnknownAddonError)) throw error
    const hint = recommender.knowsAddon(query.addons?.join(' ') ?? '') ? '; put a name with spaces in quotes' : ''
    throw new PingmillError(printable(error.message) + hint)
  }
}

export async function recommendCommand(addons: readonly string[], flags: RecommendFlags): Promise<void> {
  if (flags.batch && (addons.length > 0 || flags.client !== undefined)) {
    throw new UsageError('--batch reads its add-ons from standard input; give it none here, and no --client')
  }
  const query = await queryFor(addons, flags)
  const exclude = await readExclusions(flags.exclude)
  const recommender = await openModel(flags.model, { method: flags.method, exclude })
  const unmatched = exclude.filter((entry) => !recommender.knowsAddon(entry))
  if (unmatched.length > 0) console.error(printable(describeUnmatchedExclusions(unmatched)))
  if (flags.locale && addons.length === 0 && !recommender.knowsLocale(flags.locale)) {
    console.error(`The model has too few clients in locale ${printable(flags.locale)}, so everyone's add-ons stand in.`)
  }
  if (flags.batch) return answerBatch(recommender, query)

  const recommendations = await answer(recommender, query)
  if (flags.json) await print(jsonLine(recommendations))
  else if (recommendations.length > 0) console.log(describeRecommendations(recommendations))
  else console.error('The model knows no other add-on that it may recommend.')
}
