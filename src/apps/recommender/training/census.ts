import { setImmediate } from 'node:timers/promises'
import { countOf, type Lists, ListsBuilder, listAt } from '../lists.js'

/** What training reads of a row of `client-profiles`. */
export interface Profile {
  readonly locale: string | null
  readonly addons: readonly { readonly id: string; readonly name: string | null; readonly foreign_install: boolean }[]
}

export interface Tally {
  /** What stands for the add-on in `Census.sets`. */
  readonly number: number
  installs: number
  sideLoaded: number
  readonly names: Map<string, number>
  readonly locales: Map<string, number>
}

export interface Census {
  readonly clients: number
  readonly addons: ReadonlyMap<string, Tally>
  /** The clients of each locale, in lower case. */
  readonly locales: ReadonlyMap<string, number>
  /** The add-ons of every client who has any, or past the limits of an even sample of them. */
  readonly sets: Lists
  readonly sampled: boolean
  /** Installs of add-ons first met when the limit on add-ons had been reached. */
  readonly untallied: number
}

/** These bound memory whatever clients send. */
const LIMITS = { sets: 1_000_000, members: 16_000_000, addons: 500_000, locales: 1000, names: 100, nameLength: 200 }
const PROFILES_PER_TURN = 2048

/** Whether there was room to count it. */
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
  const addons = new Map<string, Tally>()
  const locales = new Map<string, number>()
  let sets = new ListsBuilder()
  let [clients, withAddons, untallied, keepEvery] = [0, 0, 0, 1]

  for await (const profile of profiles) {
    if (clients++ % PROFILES_PER_TURN === 0) await setImmediate()
    signal?.throwIfAborted()
    const locale = profile.locale?.toLowerCase()
    const hasLocale = locale && count(locales, locale, limits.locales)
    const set = new Set<number>()
    for (const { id, name, foreign_install } of profile.addons) {
      let tally = addons.get(id)
      if (!tally && addons.size < limits.addons) {
        tally = { number: addons.size, installs: 0, sideLoaded: 0, names: new Map(), locales: new Map() }
        addons.set(id, tally)
      }
      if (!tally) untallied++
      if (!tally || set.has(tally.number)) continue
      set.add(tally.number)
      tally.installs++
      if (foreign_install) tally.sideLoaded++
      if (name) count(tally.names, name.slice(0, limits.nameLength), limits.names)
      if (hasLocale) count(tally.locales, locale, limits.locales)
    }
    if (set.size === 0 || withAddons++ % keepEvery !== 0) continue
    sets.add([...set])
    if (sets.count > limits.sets || sets.size > limits.members) {
      sets = everyOther(sets.build())
      keepEvery *= 2
    }
  }
  return { clients, addons, locales, sets: sets.build(), sampled: keepEvery > 1, untallied }
}
