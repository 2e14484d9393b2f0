import { distance } from 'fastest-levenshtein'
import { PingmillError } from '../../util/errors.js'
import type { Addon } from './model.js'

const MOST_MATCHES = 5
/** Longer text is no name, and would be slow to compare. */
const LONGEST_COMPARED = 200

export class UnknownAddonError extends PingmillError {
  override name = 'UnknownAddonError'
  /** Names that the model knows, the likeliest first. */
  readonly nearest: readonly string[]

  constructor(text: string, nearest: readonly string[]) {
    const quoted = nearest.map((name) => JSON.stringify(name)).join(', ')
    super(
      `the model has no add-on called ${JSON.stringify(text)}; the nearest ${nearest.length > 1 ? 'are' : 'is'} ${quoted}`,
    )
    this.nearest = nearest
  }
}

/** An id or a name as it is compared: without regard to letter case, Unicode form or outer space. */
export function normalName(text: string): string {
  return text.normalize('NFKC').trim().toLowerCase()
}

/** Tells whether an add-on's id or name is one of `entries`. */
export function matchesAnyOf(entries: readonly string[]): (addon: Pick<Addon, 'id' | 'name'>) => boolean {
  const listed = new Set(entries.map(normalName))
  return ({ id, name }) => listed.size > 0 && (listed.has(normalName(id)) || listed.has(normalName(name)))
}

const ENTRIES_SHOWN = 3

/** The first few entries, quoted. */
export function someOf(entries: readonly string[]): string {
  const shown = entries.slice(0, ENTRIES_SHOWN).map((entry) => JSON.stringify(entry))
  const more = entries.length - shown.length
  return `${shown.join(', ')}${more > 0 ? ` and ${more} more` : ''}`
}

export function describeUnmatchedExclusions(unmatched: readonly string[]): string {
  return `Exclusions that match no add-on in the model: ${someOf(unmatched)}.`
}

/** Finds add-ons by what a person types. */
export class NameIndex {
  readonly #addons: readonly Addon[]
  readonly #byId: ReadonlyMap<string, number>
  readonly #byText = new Map<string, number[]>()

  constructor(addons: readonly Addon[]) {
    this.#addons = addons
    this.#byId = new Map(addons.map(({ id }, addon) => [id, addon]))
    addons.forEach(({ id, name }, addon) => {
      for (const text of new Set([normalName(id), normalName(name)])) {
        if (!this.#byText.get(text)?.push(addon)) this.#byText.set(text, [addon])
      }
    })
  }

  withId(id: string): number | undefined {
    return this.#byId.get(id)
  }

  /** The add-on with that very id, or else all with that id or name in any letter case, most installed first. */
  find(text: string): readonly number[] {
    const exact = this.withId(text)
    return exact === undefined ? (this.#byText.get(normalName(text)) ?? []) : [exact]
  }

  /** The names that hold the text or are a few edits from it; failing those, the one least unlike it. */
  nearest(text: string): string[] {
    const typed = normalName(text).slice(0, LONGEST_COMPARED)
    const editsFrom = (known: string): number => {
      if (known.includes(typed)) return 0
      const whole = distance(typed, known.slice(0, LONGEST_COMPARED))
      return Math.min(whole, distance(typed, known.slice(0, typed.length)) + 0.5)
    }
    const ranked = this.#addons
      .map(({ id, name }) => ({ name, edits: Math.min(editsFrom(normalName(name)), editsFrom(normalName(id)) + 1) }))
      .sort((a, b) => a.edits - b.edits)
    const near = ranked.filter(
      ({ edits }, place) => place === 0 || edits <= Math.min(typed.length / 3, ranked[0].edits + 2),
    )
    return [...new Set(near.map(({ name }) => name))].slice(0, MOST_MATCHES)
  }
}
