import { setImmediate } from 'node:timers/promises'
import { compareText } from '../../../util/text.js'
import { countOf, type Lists, ListsBuilder, listAt } from '../lists.js'
import type { Addon, Locale } from '../model.js'
import { matchesAnyOf } from '../names.js'
import type { Settings } from '../settings.js'

/** What training reads of a row of `client-profiles`. */
export interface Profile {
  readonly locale: string | null
  readonly addons: readonly { readonly id: string; readonly name: string | null; readonly foreign_install: boolean }[]
}

export interface AddonCounts {
  /** What stands for the add-on in `Census.sets`. */
  readonly number: number
  installs: number
  sideLoaded: number
  readonly names: Map<string, number>
  readonly locales: Map<string, number>
}

export interface Census {
  readonly clients: number
  readonly addons: ReadonlyMap<string, AddonCounts>
  /** The clients of each locale, in lower case. */
  readonly locales: ReadonlyMap<string, number>
  /** The add-ons of every client who has any, or of an even sample of clients once past the limits. */
  readonly sets: Lists
  readonly sampled: boolean
  /** Installs of add-ons first met when the limit on add-ons had been reached. */
  readonly uncounted: number
}

/** The limits bound memory whatever clients send. */
const LIMITS = { sets: 1_000_000, members: 16_000_000, addons: 500_000, locales: 1000, names: 100, nameLength: 200 }
const PROFILES_PER_TURN = 2048

/** Counts `key`, and returns whether there was room for it. */
function count(counts: Map<string, number>, key: string, mostKeys: number): boolean {
  const before = counts.get(key)
  if (before === undefined && counts.size >= mostKeys) return false
  counts.set(key, (before ?? 0) + 1)
  return true
}

function everyOther(sets: Lists): ListsBuilder {
  const half = new ListsBuilder()
  for (let set = 0; set < countOf(sets); set += 2) half.add(listAt(sets, set))
  return half
}

/** Reads the profiles once, in short turns so that a server on this thread keeps answering. */
export async function takeCensus(
  profiles: AsyncIterable<Profile> | Iterable<Profile>,
  signal?: AbortSignal,
  limits = LIMITS,
): Promise<Census> {
  const addons = new Map<string, AddonCounts>()
  const locales = new Map<string, number>()
  let sets = new ListsBuilder()
  let [clients, withAddons, uncounted, keepEvery] = [0, 0, 0, 1]

  for await (const profile of profiles) {
    if (clients++ % PROFILES_PER_TURN === 0) await setImmediate()
    signal?.throwIfAborted()
    const locale = profile.locale?.toLowerCase()
    const hasLocale = locale && count(locales, locale, limits.locales)
    const set = new Set<number>()
    for (const { id, name, foreign_install } of profile.addons) {
      let counts = addons.get(id)
      if (!counts && addons.size < limits.addons) {
        counts = { number: addons.size, installs: 0, sideLoaded: 0, names: new Map(), locales: new Map() }
        addons.set(id, counts)
      }
      if (!counts) uncounted++
      if (!counts || set.has(counts.number)) continue
      set.add(counts.number)
      counts.installs++
      if (foreign_install) counts.sideLoaded++
      if (name) count(counts.names, name.slice(0, limits.nameLength), limits.names)
      if (hasLocale) count(counts.locales, locale, limits.locales)
    }
    if (set.size === 0 || withAddons++ % keepEvery !== 0) continue
    sets.add([...set])
    if (sets.count > limits.sets || sets.size > limits.members) {
      sets = everyOther(sets.build())
      keepEvery *= 2
    }
  }
  return { clients, addons, locales, sets: sets.build(), sampled: keepEvery > 1, uncounted }
}

/** The add-ons that the model knows, most installed first. */
export interface Vocabulary {
  readonly addons: readonly Addon[]
  readonly locales: readonly Locale[]
  /** How many add-ons ALS fits: these, then rarer ones, which tell clients apart but are left out of the model. */
  readonly learnedCount: number
  /** For each number of the census, the add-on's place among the learned, or -1. */
  readonly ranks: Int32Array
}

const MOST_ADDONS = 50_000

function commonestName({ names }: AddonCounts): string | undefined {
  return [...names].sort(([a, aCount], [b, bCount]) => bCount - aCount || compareText(a, b))[0]?.[0]
}

/** No count below `minClients` is kept, of an add-on or of an add-on in a locale: it could point at a person. */
export function vocabularyOf(census: Census, { minClients, allowed, exclude = [] }: Settings): Vocabulary {
  const learned = [...census.addons]
    .sort(([aId, a], [bId, b]) => b.installs - a.installs || compareText(aId, bId))
    .slice(0, MOST_ADDONS)
  const kept = learned.filter(([, counts]) => counts.installs >= minClients)
  const isExcluded = matchesAnyOf(exclude)
  const ranks = new Int32Array(census.addons.size).fill(-1)
  for (const [rank, [, counts]] of learned.entries()) ranks[counts.number] = rank
  const inLocale = new Map([...census.locales.keys()].map((locale) => [locale, [] as [number, number][]]))

  const addons = kept.map(([id, counts], rank): Addon => {
    for (const [locale, installs] of counts.locales)
      if (installs >= minClients) inLocale.get(locale)?.push([rank, installs])
    const addon = { id, name: commonestName(counts) ?? id, installs: counts.installs }
    if (isExcluded(addon)) return { ...addon, barred: 'excluded' }
    if (2 * counts.sideLoaded > counts.installs) return { ...addon, barred: 'side-loaded' }
    return { ...addon, barred: allowed && !allowed.has(id) ? 'not-allowed' : null }
  })
  const locales = [...census.locales]
    .map(([locale, clients]) => ({ locale, clients, installs: inLocale.get(locale) ?? [] }))
    .filter(({ installs }) => installs.length > 0)
    .sort((a, b) => compareText(a.locale, b.locale))
  return { addons, locales, learnedCount: learned.length, ranks }
}
