import { compareText } from '../../util/text.js'
import type { LabelCount } from './shapes.js'

const LONGEST_LABEL = 120
const MOST_LABELS = 50_000

/** A client's text, short enough to keep and to show. */
export function clipped(text: string): string {
  return text.length <= LONGEST_LABEL ? text : `${text.slice(0, LONGEST_LABEL).toWellFormed()}…`
}

export function byCount([a, aCount]: LabelCount, [b, bCount]: LabelCount): number {
  return bCount - aCount || compareText(a, b)
}

/** Counts by label, in bounded memory: once it is full, new labels go uncounted. */
export class LabelCounter {
  readonly #counts = new Map<string, number>()

  add(text: string, count = 1): void {
    const label = clipped(text)
    const before = this.#counts.get(label)
    if (before !== undefined || this.#counts.size < MOST_LABELS) this.#counts.set(label, (before ?? 0) + count)
  }

  top(length: number): LabelCount[] {
    return [...this.#counts].sort(byCount).slice(0, length)
  }
}
