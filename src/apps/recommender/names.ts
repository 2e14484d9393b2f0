import { distance } from 'fastest-levenshtein'
import type { Addon } from './model.js'

const MOST_MATCHES = 5
/** Longer text is no name, and would be slow to compare. */
const LONGEST_COMPARED = 200

/** An id or a name as it is compared: without regard to letter case, Unicode form or outer space. */
export function folded(text: string): string {
  return text.normalize('NFKC').trim().toLowerCase()
}

/** Tells whether an add-on's id or name is one of `entries`. */
export function exclusionOf(entries: readonly string[]): (addon: Pick<Addon, 'id' | 'name'>) => boolean {
  const listed = new Set(entries.map(folded))
  return ({ id, name }) => listed.size > 0 && (listed.has(folded(id)) || listed.has(folded(name)))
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
      for (const text of new Set([folded(id), folded(name)])) {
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
    return exact === undefined ? (this.#byText.get(folded(text)) ?? []) : [exact]
  }

  /** The names that hold the text or are a few slips of the finger from it; failing those, the one least unlike it. */
  nearest(text: string): string[] {
    const typed = folded(text).slice(0, LONGEST_COMPARED)
    const slipsFrom = (known: string): number => {
      if (known.includes(typed)) return 0
      const whole = distance(typed, known.slice(0, LONGEST_COMPARED))
      return Math.min(whole, distance(typed, known.slice(0, typed.length)) + 0.5)
    }
    const ranked = this.#addons
      .map(({ id, name }) => ({ name, slips: Math.min(slipsFrom(folded(name)), slipsFrom(folded(id)) + 1) }))
      .sort((a, b) => a.slips - b.slips)
    const near = ranked.filter(
      ({ slips }, place) => place === 0 || slips <= Math.min(typed.length / 3, ranked[0].slips + 2),
    )
    return [...new Set(near.map(({ name }) => name))].slice(0, MOST_MATCHES)
  }
}
