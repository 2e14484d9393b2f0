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
