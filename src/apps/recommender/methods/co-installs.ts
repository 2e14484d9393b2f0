import { holdersOf, type Lists, ListsBuilder, listAt, type Population } from '../lists.js'
import type { Scorer } from '../scoring.js'

/** For each add-on, those most often installed beside it. */
export interface CoInstalls extends Lists {
  /** For each member, the clients with both add-ons. */
  readonly together: Uint32Array
  /** For each add-on, the clients with it. */
  readonly installs: Uint32Array
}

/** A cap on each add-on's partners keeps the model's size linear in the number of add-ons. */
const MOST_PARTNERS = 256

export function countCoInstalls(population: Population): CoInstalls {
  const { starts, members, clients, addonCount } = population
  const holders = holdersOf(population)
  const [partners, together] = [new ListsBuilder(), new ListsBuilder()]
  const installs = new Uint32Array(addonCount)
  const counts = new Uint32Array(addonCount)
  for (let addon = 0; addon < addonCount; addon++) {
    const seen: number[] = []
    for (const set of listAt(holders, addon)) {
      for (let at = starts[set]; at < starts[set + 1]; at++) {
        if (counts[members[at]] === 0) seen.push(members[at])
        counts[members[at]] += clients[set]
      }
    }
    const others = seen.filter((other) => other !== addon)
    const kept = others.sort((a, b) => counts[b] - counts[a] || a - b).slice(0, MOST_PARTNERS)
    partners.add(kept)
    together.add(kept.map((other) => counts[other]))
    installs[addon] = counts[addon]
    for (const other of seen) counts[other] = 0
  }
  return { ...partners.build(), together: together.build().members, installs }
}

/** The share of the clients with `given` who have `other`, or 0 if neither is among the other's partners. */
export function coInstallRate(table: CoInstalls, given: number, other: number): number {
  for (const [addon, partner] of [
    [given, other],
    [other, given],
  ]) {
    const place = listAt(table, addon).indexOf(partner)
    if (place >= 0) return table.together[table.starts[addon] + place] / table.installs[given]
  }
  return 0
}

/** For each add-on, one number that it shares with all those that a chain of partners links it to. */
function componentsOf(table: CoInstalls): Uint32Array {
  const parents = Uint32Array.from(table.installs.keys())
  const rootOf = (start: number): number => {
    let addon = start
    while (parents[addon] !== addon) {
      parents[addon] = parents[parents[addon]]
      addon = parents[addon]
    }
    return addon
  }
  for (const addon of parents.keys()) for (const other of listAt(table, addon)) parents[rootOf(addon)] = rootOf(other)
  return parents.map((_, addon) => rootOf(addon))
}

/**
 * Scores 0 for an add-on that no chain of partners links to an installed one, which leaves those in order of popularity.
 * The data says nothing of such a pair, and what ALS gives it is left over from its random start.
 */
export function onlyLinked(score: Scorer, table: CoInstalls): Scorer {
  const components = componentsOf(table)
  const isLinked = new Uint8Array(components.length)
  return (installed) => {
    const scores = score(installed)
    for (const addon of installed) isLinked[components[addon]] = 1
    for (let addon = 0; addon < scores.length; addon++) if (!isLinked[components[addon]]) scores[addon] = 0
    for (const addon of installed) isLinked[components[addon]] = 0
    return scores
  }
}

export function coInstallScorer({ starts, members, together, installs }: CoInstalls): Scorer {
  const scores = new Float32Array(installs.length)
  return (installed) => {
    scores.fill(0)
    for (const addon of installed) {
      for (let at = starts[addon]; at < starts[addon + 1]; at++) scores[members[at]] += together[at] / installs[addon]
    }
    return scores
  }
}
