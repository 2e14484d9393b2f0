import { clientsIn, countOf, type Lists, ListsBuilder, listAt, type Population, populationOf } from '../lists.js'
import { seededRandom } from '../random.js'
import { SPLIT_COUNT } from '../settings.js'

/** A client with some add-ons hidden. */
export interface TestCase {
  readonly known: readonly number[]
  readonly hidden: readonly number[]
}

export interface Split {
  readonly training: Population
  readonly cases: readonly TestCase[]
}

/**
 * The search makes sixty fits, so it runs on a sample. Its lambda carries over to everyone: the penalty is weighted
 * by list length, so twice the clients make twice the loss, with the same minimum.
 */
const SAMPLE_LIMITS = { clients: 20_000, installs: 250_000 }
const MOST_CASES = 4000

/** The sets of a census, in the vocabulary's numbers. */
export function rankedPopulation(sets: Lists, ranks: Int32Array, addonCount: number): Population {
  const ranked = new ListsBuilder()
  for (let set = 0; set < countOf(sets); set++) {
    const addons: number[] = []
    for (let at = sets.starts[set]; at < sets.starts[set + 1]; at++) {
      if (ranks[sets.members[at]] >= 0) addons.push(ranks[sets.members[at]])
    }
    ranked.add(addons.sort((a, b) => a - b))
  }
  return populationOf(ranked.build(), addonCount)
}

function forEachClient(population: Population, visit: (addons: Uint32Array) => void): void {
  population.clients.forEach((clients, set) => {
    const addons = listAt(population, set)
    for (let client = 0; client < clients; client++) visit(addons)
  })
}

export function sampleOf(population: Population, seed: number, limits = SAMPLE_LIMITS): Population {
  const { starts, clients } = population
  const installs = clients.reduce((sum, count, set) => sum + count * (starts[set + 1] - starts[set]), 0)
  const share = Math.min(limits.clients / clientsIn(population), limits.installs / installs)

  // Another stream than that of `splitOf`, whose draws would otherwise favour one fold.
  const random = seededRandom(~seed)
  const sample = new ListsBuilder()
  forEachClient(population, (addons) => {
    if (random() < share) sample.add(addons)
  })
  return populationOf(sample.build(), population.addonCount)
}

/**
 * Each install falls in one of ten folds, and is hidden in that fold's split. A client left with no add-on makes no case,
 * since every method would answer with the most popular. Cases hold only the first `scoredCount` add-ons.
 */
export function splitOf(population: Population, fold: number, seed: number, scoredCount: number): Split {
  const random = seededRandom(seed)
  const training = new ListsBuilder()
  const cases: TestCase[] = []
  const scored = (addons: number[]): number[] => addons.filter((addon) => addon < scoredCount)
  forEachClient(population, (addons) => {
    const known: number[] = []
    const hidden: number[] = []
    for (const addon of addons) (Math.floor(random() * SPLIT_COUNT) === fold ? hidden : known).push(addon)
    training.add(known)
    if (known[0] < scoredCount && hidden[0] < scoredCount) cases.push({ known: scored(known), hidden: scored(hidden) })
  })
  const share = Math.min(1, MOST_CASES / cases.length)
  return {
    training: populationOf(training.build(), population.addonCount),
    cases: cases.filter(() => random() < share),
  }
}
