import { compareText } from '../../../util/text.js'
import type { Addon, Locale } from '../model.js'
import { exclusionOf } from '../names.js'
import type { Settings } from '../settings.js'
import type { Census, Tally } from './census.js'

/** The add-ons that the model knows, most installed first. */
export interface Catalogue {
  readonly addons: readonly Addon[]
  readonly locales: readonly Locale[]
  /** These, and after them rarer ones: ALS learns from those too, since they tell clients apart, and then forgets them. */
  readonly learnedCount: number
  /** For each number of the census, the add-on's place among the learned, or -1. */
  readonly ranks: Int32Array
}

const MOST_ADDONS = 50_000

function commonestName({ names }: Tally): string | undefined {
  return [...names].sort(([a, aCount], [b, bCount]) => bCount - aCount || compareText(a, b))[0]?.[0]
}

/** No count below `minClients` is kept, of an add-on or of an add-on in a locale: it could point at a person. */
export function catalogueOf(census: Census, { minClients, allowed, exclude = [] }: Settings): Catalogue {
  const learned = [...census.addons]
    .sort(([aId, a], [bId, b]) => b.installs - a.installs || compareText(aId, bId))
    .slice(0, MOST_ADDONS)
  const kept = learned.filter(([, tally]) => tally.installs >= minClients)
  const isExcluded = exclusionOf(exclude)
  const ranks = new Int32Array(census.addons.size).fill(-1)
  for (const [rank, [, tally]] of learned.entries()) ranks[tally.number] = rank
  const inLocale = new Map([...census.locales.keys()].map((locale) => [locale, [] as [number, number][]]))

  const addons = kept.map(([id, tally], rank): Addon => {
    for (const [locale, installs] of tally.locales)
      if (installs >= minClients) inLocale.get(locale)?.push([rank, installs])
    const addon = { id, name: commonestName(tally) ?? id, installs: tally.installs }
    if (isExcluded(addon)) return { ...addon, barred: 'excluded' }
    if (2 * tally.sideLoaded > tally.installs) return { ...addon, barred: 'side-loaded' }
    return { ...addon, barred: allowed && !allowed.has(id) ? 'not-allowed' : null }
  })
  const locales = [...census.locales]
    .map(([locale, clients]) => ({ locale, clients, installs: inLocale.get(locale) ?? [] }))
    .filter(({ installs }) => installs.length > 0)
    .sort((a, b) => compareText(a.locale, b.locale))
  return { addons, locales, learnedCount: learned.length, ranks }
}
