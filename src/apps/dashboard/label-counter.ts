import { compareText, hashOfText } from '../../util/text.js'
import type { LabelCount } from './shapes.js'

const LONGEST_LABEL = 120
export const MOST_LABELS = 50_000

/** A client's text, short enough to keep and to show. A hash keeps apart long texts that begin alike. */
export function clipped(text: string): string {
  if (text.length <= LONGEST_LABEL) return text
  return `${text.slice(0, LONGEST_LABEL - 8).toWellFormed()}… ${hashOfText(text).toString(16)}`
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
