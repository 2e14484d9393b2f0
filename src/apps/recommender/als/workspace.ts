import { type Kernel, roundUp, widthOf } from '../kernel.js'
import { countOf, holdersOf, type Lists, type Population } from '../lists.js'
import { seededRandom } from '../random.js'

export interface AlsSettings {
  readonly factors: number
  readonly iterations: number
  readonly lambda: number
  readonly seed: number
}

/** The clients or the add-ons, each with its list of the other. */
export interface Side extends Lists {
  /** Padded with zeros to the kernel's width, and to a multiple of four rows. */
  readonly rows: Float32Array
  /** The root of the number of clients that a row stands for; 1 for an add-on. */
  readonly scales: Float32Array
}

/** All that a fit reads and writes. It lies in shared memory, so posting it to a thread copies nothing. */
export interface Workspace extends AlsSettings {
  readonly memory: WebAssembly.Memory
  readonly clients: Side
  readonly addons: Side
  /** Y'Y of the fixed side in parts, which are added in order so that the sum is the same on any number of threads. */
  readonly grams: readonly Float32Array[]
  readonly gram: Float64Array
  readonly eigenvectors: Float64Array
  readonly eigenvalues: Float32Array
  /** The eigenvectors as padded columns. */
  readonly basis: Float32Array
  /** The address of each thread's scratch space. */
  readonly scratch: readonly number[]
  /** For each step, how many of its parts threads have taken, and how many they have done. */
  readonly taken: Int32Array
  readonly done: Int32Array
}

const MOST_STEPS_PER_ITERATION = 8
const MOST_GRAM_PARTS = 32
const ROWS_PER_GRAM_PART = 4096

export function gramPartsOf(side: Lists): number {
  return Math.min(MOST_GRAM_PARTS, Math.ceil(countOf(side) / ROWS_PER_GRAM_PART))
}

/** Lays a fit out in the kernel's memory. Each add-on starts as a random unit vector. */
export function createWorkspace(
  kernel: Kernel,
  population: Population,
  settings: AlsSettings,
  threads: number,
): Workspace {
  const { factors, iterations, seed } = settings
  const width = widthOf(factors)
  const sideOf = (lists: Lists, scales: Float32Array): Side => ({
    starts: kernel.copy(Uint32Array, lists.starts),
    members: kernel.copy(Uint32Array, lists.members),
    scales: kernel.copy(Float32Array, scales),
    rows: kernel.allocate(Float32Array, roundUp(countOf(lists), 4) * width),
  })
  const clients = sideOf(population, new Float32Array(population.clients).map(Math.sqrt))
  const addons = sideOf(holdersOf(population), new Float32Array(population.addonCount).fill(1))

  const random = seededRandom(seed)
  const draws = new Float64Array(factors)
  for (let addon = 0; addon < population.addonCount; addon++) {
    let squares = 0
    for (let i = 0; i < factors; i++) {
      draws[i] = random() - random()
      squares += draws[i] ** 2
    }
    for (let i = 0; i < factors; i++) addons.rows[addon * width + i] = draws[i] / Math.sqrt(squares)
  }

  const gramParts = Math.max(gramPartsOf(clients), gramPartsOf(addons))
  return {
    ...settings,
    memory: kernel.memory,
    clients,
    addons,
    grams: Array.from({ length: gramParts }, () => kernel.allocate(Float32Array, width * width)),
    gram: kernel.allocate(Float64Array, factors * factors),
    eigenvectors: kernel.allocate(Float64Array, factors * factors),
    eigenvalues: kernel.allocate(Float32Array, width),
    basis: kernel.allocate(Float32Array, width * width),
    scratch: Array.from({ length: threads }, () => kernel.allocateScratch(factors)),
    taken: kernel.allocate(Int32Array, MOST_STEPS_PER_ITERATION * (iterations + 1)),
    done: kernel.allocate(Int32Array, MOST_STEPS_PER_ITERATION * (iterations + 1)),
  }
}
