/** Making answers again may take one part in this many of the service's time. */
const REST_FACTOR = 10
const LEAST_REST_MS = 250
/** An answer that takes longer than this is made in the background, while readers get the last one. */
const QUICK_MS = 300
/** An older answer is not given in place of a new one. */
const STALE_MS = 600_000
const ANSWERS_KEPT = 100

interface Kept {
  last?: { readonly answer: unknown; readonly isSlow: boolean; readonly restsUntil: number } | undefined
  making?: Promise<unknown> | undefined
}

/** Makes answers on demand, but so seldom that any number of open dashboards cannot slow the pings. */
export class Pacer {
  /** The question that was asked last comes last. */
  readonly #kept = new Map<string, Kept>()
  /** All questions share the rest, so each waits for the others' too. */
  #restsUntil = 0
  #lastMadeAt = 0

  async answer<Answer>(question: string, make: () => Promise<Answer>): Promise<Answer> {
    const kept = this.#kept.get(question) ?? {}
    this.#kept.delete(question)
    this.#kept.set(question, kept)
    if (this.#kept.size > ANSWERS_KEPT) this.#kept.delete([...this.#kept.keys()][0])

    const { last } = kept
    const overdue = performance.now() - (last?.restsUntil ?? 0)
    if (last && overdue < 0) return last.answer as Answer
    kept.making ??= this.#make(kept, make).finally(() => (kept.making = undefined))
    if (!last?.isSlow || overdue > STALE_MS) return kept.making as Promise<Answer>
    // The next reader then waits for a new one, and is told why it failed.
    kept.making.catch(() => (kept.last = undefined))
    return last.answer as Answer
  }

  async #make(kept: Kept, make: () => Promise<unknown>): Promise<unknown> {
    const began = performance.now()
    const answer = await make()
    const now = performance.now()
    // A first answer reads every window, and says nothing of what the next will cost. Time that two shared counts once.
    const costMs = kept.last ? now - Math.max(began, this.#lastMadeAt) : 0
    this.#lastMadeAt = now
    this.#restsUntil = Math.max(this.#restsUntil, now) + REST_FACTOR * costMs
    kept.last = { answer, isSlow: now - began >= QUICK_MS, restsUntil: Math.max(this.#restsUntil, now + LEAST_REST_MS) }
    return answer
  }
}
