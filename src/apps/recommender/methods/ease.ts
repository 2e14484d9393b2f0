import type { Kernel } from '../kernel.js'
import { countOf, type Population } from '../lists.js'
import type { Scorer } from '../scoring.js'
import { type CoInstalls, coInstallScorer } from './co-installs.js'

/** EASE (Steck, 2019): a ridge regression of each add-on on all the others. */
export interface Ease {
  /** How many of the most installed add-ons the weights cover. */
  readonly size: number
  /** Row `i` is what having add-on `i` adds to each score. */
  readonly weights: Float32Array
}

/** A fit's time grows with the cube of its size. */
const LARGEST_SIZE = 1000

export function fitEase(kernel: Kernel, population: Population, lambda: number): Ease {
  const { starts, members, clients } = population
  const size = Math.min(LARGEST_SIZE, population.addonCount)
  return kernel.borrow(() => {
    const gram = kernel.allocate(Float64Array, size * size)
    for (let i = 0; i < size; i++) gram[i * size + i] = lambda
    for (let set = 0; set < countOf(population); set++) {
      for (let a = starts[set]; a < starts[set + 1] && members[a] < size; a++) {
        for (let b = starts[set]; b <= a; b++) gram[members[a] * size + members[b]] += clients[set]
      }
    }
    const inverse = kernel.allocate(Float64Array, size * size)
    kernel.routines.invert(gram.byteOffset, size, inverse.byteOffset)

    const weights = new Float32Array(size * size)
    for (let i = 0; i < size; i++) {
      for (let j = 0; j < size; j++) if (i !== j) weights[i * size + j] = -inverse[i * size + j] / inverse[j * size + j]
    }
    return { size, weights }
  })
}

/** A client with none of the add-ons that EASE covers is scored by co-installs. */
export function easeScorer({ size, weights }: Ease, coInstalls: CoInstalls): Scorer {
  const fallback = coInstallScorer(coInstalls)
  const scores = new Float32Array(coInstalls.installs.length)
  return (installed) => {
    const covered = installed.filter((addon) => addon < size)
    if (covered.length === 0) return fallback(installed)
    scores.fill(0)
    for (const addon of covered) for (let j = 0; j < size; j++) scores[j] += weights[addon * size + j]
    return scores
  }
}
