import type { Mark } from '../progress.js'

/** The partitions of the ping topic at one moment. Times are microseconds since 1970. */
export interface Sighting {
  readonly at: number
  readonly inputs: readonly Mark[]
  readonly silent: readonly boolean[]
  /** When any of them last had pings. */
  readonly heardAt: number
}

interface Look {
  readonly at: number
  readonly inputs: readonly Mark[]
  readonly ends: readonly number[]
}

/**
 * Tells which inputs are silent: those that have had no ping for a while, up to the end that the ping topic itself
 * gave after the pings of the others were read. So neither a backlog nor a stalled decode task can pass for silence.
 */
export class Silence {
  readonly #idleAfter: number
  readonly #listeningSince: number
  readonly #heardAt = new Map<number, number>()
  /** An input that keeps getting records which are not pings is never at its end, but it does pass an earlier one. */
  #earlier: Look | undefined

  constructor(idleAfter: number, listeningSince: number) {
    this.#idleAfter = idleAfter
    this.#listeningSince = listeningSince
  }

  hear(input: number, now: number): void {
    this.#heardAt.set(input, now)
  }

  /** Of `now`, unless only an earlier moment can be judged yet. */
  async sighting(inputs: readonly Mark[], now: number, findEnds: () => Promise<number[]>): Promise<Sighting> {
    const isAnyIdle = inputs.some((_, input) => this.#isIdle(input, now))
    const present: Look = { at: now, inputs, ends: isAnyIdle ? await findEnds() : [] }
    const isRead = (look: Look, input: number): boolean => inputs[input].offset >= look.ends[input]
    const isDecided = (look: Look): boolean =>
      look.inputs.every((_, input) => !this.#isIdle(input, look.at) || isRead(look, input))

    let look = present
    if (isDecided(present)) this.#earlier = undefined
    else if (!this.#earlier) this.#earlier = present
    else if (isDecided(this.#earlier)) {
      look = this.#earlier
      this.#earlier = present
    }
    const silent = look.inputs.map((_, input) => this.#isIdle(input, look.at) && isRead(look, input))
    return { at: look.at, inputs: look.inputs, silent, heardAt: Math.max(0, ...this.#heardAt.values()) }
  }

  #isIdle(input: number, at: number): boolean {
    return (this.#heardAt.get(input) ?? this.#listeningSince) <= at - this.#idleAfter
  }
}
