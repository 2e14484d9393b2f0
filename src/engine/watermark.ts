import { NEVER } from './expiry.js'

export const PINGS_REMEMBERED = 15

/** How far one input has come in event time, in microseconds. It never moves back. */
export class Watermark {
  #time: number
  readonly #recent: number[]

  constructor(time: number = NEVER, recent: readonly number[] = []) {
    this.#time = time
    this.#recent = [...recent]
  }

  get time(): number {
    return this.#time
  }

  /** Store these with `time`, to carry on after a restart. */
  get recent(): number[] {
    return [...this.#recent]
  }

  /** Moves to the median submission time of the last 15 pings, so that a stray one cannot move it. */
  observe(times: readonly number[]): void {
    this.#recent.push(...times.slice(-PINGS_REMEMBERED))
    this.#recent.splice(0, this.#recent.length - PINGS_REMEMBERED)
    this.#time = Math.max(this.#time, this.#newestFirst()[PINGS_REMEMBERED >> 1] ?? NEVER)
  }

  /** For an input that is caught up and silent: moves on by the time that has passed, but never beyond `now`. */
  drift(elapsed: number, now: number): void {
    const from = this.#time === NEVER ? (this.#newestFirst()[this.#recent.length >> 1] ?? NEVER) : this.#time
    this.#time = Math.max(this.#time, Math.min(from + elapsed, now))
  }

  #newestFirst(): number[] {
    return this.#recent.toSorted((a, b) => b - a)
  }
}
