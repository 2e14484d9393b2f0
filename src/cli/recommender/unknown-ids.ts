import type { Recommender } from '../../apps/recommender/index.js'
import { someOf } from '../../apps/recommender/names.js'
import { counted, withCommas } from '../../util/text.js'

const MOST_REMEMBERED = 10_000

/** Counts the ids of a `--batch` that match no add-on. A real profile has some, so they are summed up at the end. */
export class UnknownIds {
  readonly #recommender: Recommender
  readonly #ids = new Set<string>()
  #lines = 0
  #linesWithNoKnownId = 0

  constructor(recommender: Recommender) {
    this.#recommender = recommender
  }

  add(installed: readonly string[]): void {
    const unknown = installed.filter((id) => !this.#recommender.knowsId(id))
    this.#lines++
    if (unknown.length > 0 && unknown.length === installed.length) this.#linesWithNoKnownId++
    for (const id of unknown) if (this.#ids.size < MOST_REMEMBERED) this.#ids.add(id)
  }

  /** What to tell the user. */
  get lines(): string[] {
    const ids = [...this.#ids]
    const atLeast = ids.length === MOST_REMEMBERED ? ' at least' : ''
    const misspelt = ids.filter((id) => this.#recommender.knowsAddon(id))
    return [
      ids.length > 0 && `Ids that match no add-on in the model: ${someOf(ids)}${atLeast}.`,
      this.#linesWithNoKnownId > 0 &&
        `${withCommas(this.#linesWithNoKnownId)} of ${counted(this.#lines, 'line')} had no known id, and got the most popular add-ons.`,
      misspelt.length > 0 && `--batch takes exact ids, not names or another letter case as in ${someOf(misspelt)}.`,
    ].filter((line) => line !== false)
  }
}
