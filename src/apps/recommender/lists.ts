/** Lists of numbers, end to end: list `i` is `members` from `starts[i]` up to `starts[i + 1]`. */
export interface Lists {
  readonly starts: Uint32Array
  readonly members: Uint32Array
}

/** The distinct sets of add-ons that clients have, each ascending. An add-on's number is its rank by installs. */
export interface Population extends Lists {
  /** How many clients have each set. */
  readonly clients: Uint32Array
  readonly addonCount: number
}

export const countOf = (lists: Lists): number => lists.starts.length - 1

export const clientsIn = (population: Population): number => population.clients.reduce((sum, count) => sum + count, 0)

export function listAt({ starts, members }: Lists, index: number): Uint32Array {
  return members.subarray(starts[index], starts[index + 1])
}

export class ListsBuilder {
  readonly #starts = [0]
  #members = new Uint32Array(1024)
  #size = 0

  get count(): number {
    return this.#starts.length - 1
  }

  /** The members of all the lists. */
  get size(): number {
    return this.#size
  }

  add(list: ArrayLike<number>): void {
    if (this.#size + list.length > this.#members.length) {
      const grown = new Uint32Array(2 * (this.#size + list.length))
      grown.set(this.#members)
      this.#members = grown
    }
    for (let i = 0; i < list.length; i++) this.#members[this.#size++] = list[i]
    this.#starts.push(this.#size)
  }

  build(): Lists {
    return { starts: Uint32Array.from(this.#starts), members: this.#members.slice(0, this.#size) }
  }
}

/** Merges equal sets and sorts them, so that nothing later depends on the order in which clients came. */
export function populationOf(sets: Lists, addonCount: number, clientsWith?: Uint32Array): Population {
  const { starts, members } = sets
  const compare = (a: number, b: number): number => {
    const length = starts[a + 1] - starts[a]
    let difference = length - (starts[b + 1] - starts[b])
    for (let i = 0; difference === 0 && i < length; i++) difference = members[starts[a] + i] - members[starts[b] + i]
    return difference
  }
  const order = Array.from({ length: countOf(sets) }, (_, index) => index).sort(compare)
  const distinct = new ListsBuilder()
  const clients: number[] = []
  order.forEach((set, place) => {
    if (starts[set] === starts[set + 1]) return
    if (place > 0 && compare(order[place - 1], set) === 0) {
      clients[clients.length - 1] += clientsWith?.[set] ?? 1
    } else {
      distinct.add(listAt(sets, set))
      clients.push(clientsWith?.[set] ?? 1)
    }
  })
  return { ...distinct.build(), clients: Uint32Array.from(clients), addonCount }
}

/** The same clients, with only the `addonCount` most installed add-ons. */
export function narrowedTo(population: Population, addonCount: number): Population {
  if (addonCount === population.addonCount) return population
  const sets = new ListsBuilder()
  for (let set = 0; set < countOf(population); set++)
    sets.add(listAt(population, set).filter((addon) => addon < addonCount))
  return populationOf(sets.build(), addonCount, population.clients)
}

/** For each add-on, the sets that hold it. */
export function holdersOf(population: Population): Lists {
  const starts = new Uint32Array(population.addonCount + 1)
  for (const addon of population.members) starts[addon + 1]++
  for (let addon = 0; addon < population.addonCount; addon++) starts[addon + 1] += starts[addon]
  const members = new Uint32Array(population.members.length)
  const next = starts.slice()
  for (let set = 0; set < countOf(population); set++) {
    for (let at = population.starts[set]; at < population.starts[set + 1]; at++) {
      members[next[population.members[at]]++] = set
    }
  }
  return { starts, members }
}
