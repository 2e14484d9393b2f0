// Event time. All times are microseconds since 1970.
import { NEVER } from './expiry.js'

export const PINGS_REMEMBERED = 15
/** A single ping may be a stray one at the head of a backfill, so it starts no watermark while it is this fresh. */
const LONE_PING_WAIT = 3600e6
/** An upload is stamped before it is stored, so in silence the watermark stays this far behind the clock. */
const UPLOADS_IN_FLIGHT = 60e6

/** How far one input has come. */
export interface InputTime {
  /** The median submission time of its last 15 pings, so that a stray one cannot move it. It never moves back. */
  readonly watermark: number
  /** The submission times of those pings. */
  readonly recent: readonly number[]
}

export function observeTimes(before: InputTime, times: readonly number[]): InputTime {
  const recent = [...before.recent, ...times.slice(-PINGS_REMEMBERED)].slice(-PINGS_REMEMBERED)
  const median = recent.toSorted((a, b) => b - a)[PINGS_REMEMBERED >> 1] ?? NEVER
  return { watermark: Math.max(before.watermark, median), recent }
}

/** An input with the offset that has been read up to. */
type InputPosition = InputTime & { readonly offset: number }

/** All inputs at one time. */
export interface InputSnapshot {
  readonly at: number
  readonly inputs: readonly InputTime[]
  readonly idle: readonly boolean[]
  /** When any input last had pings. */
  readonly heardAt: number
}

/** How far all inputs together have come. */
export interface EventClock {
  readonly watermark: number
  /** When every input was last seen idle, unless a ping has come since. */
  readonly quietAt: number | null
}

/** Where a watermark starts when no input has had enough pings for one of its own. */
function startingPoint(inputs: readonly InputTime[], now: number): number {
  const times = inputs.flatMap(({ recent }) => recent).sort((a, b) => a - b)
  if (times.length === 1 && times[0] > now - LONE_PING_WAIT) return NEVER
  return times[(times.length - 1) >> 1] ?? NEVER
}

/**
 * The next watermark is the least of the inputs that are not idle. When all are, it moves on from the furthest of them
 * at the speed of the clock. It never moves back, nor past the present.
 */
export function advanceClock(before: EventClock, { at, inputs, idle, heardAt }: InputSnapshot): EventClock {
  const quietAt = before.quietAt !== null && heardAt <= before.quietAt ? before.quietAt : null
  const active = inputs.filter((_, index) => !idle[index]).map(({ watermark }) => watermark)
  const upTo = (time: number): number => Math.max(before.watermark, Math.min(time, at))
  if (active.length > 0) return { watermark: upTo(Math.min(...active)), quietAt }
  const furthest = Math.max(before.watermark, ...inputs.map(({ watermark }) => watermark))
  const from = furthest === NEVER ? startingPoint(inputs, at) : furthest
  const drifted = Math.min(from + Math.max(at - (quietAt ?? at), 0), at - UPLOADS_IN_FLIGHT)
  return { watermark: upTo(Math.max(from, drifted)), quietAt: at }
}

interface Look {
  readonly at: number
  readonly inputs: readonly InputPosition[]
  readonly ends: readonly number[]
}

/**
 * Tells which inputs are idle: those that have had no ping for a while, up to the end that their source itself gave
 * after the pings of the others were read. So neither a backlog nor a stalled decode task can pass for idleness.
 */
export class IdlenessDetector {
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

  /** The inputs at `now`, or at the latest earlier time at which it is known which of them were idle. */
  async snapshot(
    inputs: readonly InputPosition[],
    now: number,
    findEnds: () => Promise<number[]>,
  ): Promise<InputSnapshot> {
    const isAnyQuiet = inputs.some((_, input) => this.#isQuiet(input, now))
    const present: Look = { at: now, inputs, ends: isAnyQuiet ? await findEnds() : [] }
    const isRead = (look: Look, input: number): boolean => inputs[input].offset >= look.ends[input]
    const isDecided = (look: Look): boolean =>
      look.inputs.every((_, input) => !this.#isQuiet(input, look.at) || isRead(look, input))

    let look = present
    if (isDecided(present)) this.#earlier = undefined
    else if (!this.#earlier) this.#earlier = present
    else if (isDecided(this.#earlier)) {
      look = this.#earlier
      this.#earlier = present
    }
    const idle = look.inputs.map((_, input) => this.#isQuiet(input, look.at) && isRead(look, input))
    return { at: look.at, inputs: look.inputs, idle, heardAt: Math.max(0, ...this.#heardAt.values()) }
  }

  #isQuiet(input: number, at: number): boolean {
    return (this.#heardAt.get(input) ?? this.#listeningSince) <= at - this.#idleAfter
  }
}
