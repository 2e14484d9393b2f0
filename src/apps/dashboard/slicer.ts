import type { Row } from '../../api/table.js'
import { largestFirst, merge } from './answers.js'
import type { Charted } from './charted.js'
import { clipped, MOST_LABELS } from './label-counter.js'
import type { Summarizer } from './series.js'
import type { Conditions, Group, Grouping, Slice } from './shapes.js'

type Numbers = (number | null)[]

/** A number takes about this many characters of JSON, and a group this many beside its parts. */
const NUMBER_SIZE = 8
const GROUP_SIZE = 16

function sizeOf([labels, numbers]: Group): number {
  let size = GROUP_SIZE + NUMBER_SIZE * numbers.length
  for (const label of labels) size += label.length + 3
  return size
}

/** Merges rows by some of their keys, in bounded memory. A group that it keeps has all of its rows. */
class Grouper {
  /** The characters of JSON that all the groups that it has met would take. */
  size = 0
  readonly #charted: Charted
  readonly #places: readonly number[]
  /** Whether a group's rows all come together, so that any but the last is whole. */
  readonly #isSorted: boolean
  #groups = new Map<string, readonly [readonly string[], Numbers]>()
  #isCut = false

  /** `places` are those of its keys among the table's. */
  constructor(charted: Charted, places: readonly number[]) {
    this.#charted = charted
    this.#places = places
    const { table, outline } = charted
    this.#isSorted = table.kind === 'group' && places.every((place, at) => outline.keys[place] === table.by[at])
  }

  get isFull(): boolean {
    return this.#groups.size === MOST_LABELS
  }

  get groups(): Iterable<Group> {
    return this.#groups.values()
  }

  add(all: readonly string[], numbers: Group[1]): void {
    const places = this.#places
    let id = ''
    for (const at of places) id = places.length === 1 ? all[at] : `${id}${all[at].length} ${all[at]}`
    const known = this.#groups.get(id)
    if (known) merge(known[1], numbers, this.#charted.outline.merges)
    else if (!this.isFull || this.#makeRoom()) {
      const group = [places.map((at) => all[at]), [...numbers]] as [string[], Numbers]
      this.#groups.set(id, group)
      this.size += sizeOf(group)
    }
  }

  /** The largest groups that fit. */
  finish(room: number): Grouping {
    const groups = [...this.groups]
    if (this.size > room) groups.sort(largestFirst)
    let fitting = 0
    for (let left = room; fitting < groups.length && sizeOf(groups[fitting]) <= left; )
      left -= sizeOf(groups[fitting++])
    const by = this.#places.map((at) => this.#charted.outline.keys[at])
    return { by, groups: groups.slice(0, fitting), isCut: this.#isCut || fitting < groups.length }
  }

  /** Drops the smaller half, unless a dropped group could come again and then seem whole. */
  #makeRoom(): boolean {
    this.#isCut = true
    if (!this.#isSorted) return false
    this.#groups = new Map([...this.#groups].sort((a, b) => largestFirst(a[1], b[1])).slice(0, MOST_LABELS / 2))
    return true
  }
}

/** What each measure needs under these conditions, unsplit and split by each key. */
function coarserGroupers(charted: Charted, where: Conditions): Grouper[] {
  const { keys, measures } = charted.outline
  const sets = new Map<string, number[]>()
  for (const { apart } of measures) {
    for (const by of [undefined, ...keys]) {
      const isKept = (key: string): boolean => key === by || apart.includes(key) || where.some(([own]) => own === key)
      const places = keys.flatMap((key, at) => (isKept(key) ? [at] : []))
      sets.set(String(places), places)
    }
  }
  return [...sets.values()].map((places) => new Grouper(charted, places))
}

/** Makes a slice of about `room` characters at most, of the rows of one window that meet the conditions. */
export function slicer(charted: Charted, room: number, where: Conditions = []): Summarizer<Row, Slice> {
  const { outline, labelOf, numbersOf } = charted
  const whole = new Grouper(charted, [...outline.keys.keys()])
  let groupers = [whole]
  let last: Row | undefined
  return {
    add(row): void {
      const numbers = numbersOf(row, last)
      last = row
      if (!numbers || where.some(([key, label]) => clipped(labelOf(row, key)) !== label)) return
      const labels = outline.keys.map((key) => clipped(labelOf(row, key)))
      for (const grouper of groupers) grouper.add(labels, numbers)
      if (groupers[0] !== whole || (whole.size <= room && !whole.isFull)) return
      groupers = coarserGroupers(charted, where)
      for (const group of whole.groups) for (const grouper of groupers) grouper.add(...group)
    },
    finish(): Slice {
      // The small groupings go first, and leave what they do not need to the large.
      let left = room
      return groupers
        .toSorted((a, b) => a.size - b.size)
        .map((grouper, at) => {
          const share = left / (groupers.length - at)
          left -= Math.min(share, grouper.size)
          return grouper.finish(share)
        })
    },
  }
}
