// Event time. All times are microseconds since 1970.
import { MICROS_PER_DAY } from '../api/time.js'
import type { PingBatch } from '../decode/by-client.js'
import { NEVER } from './expiry.js'

export const PINGS_REMEMBERED = 15
/** A ping that is further than this ahead of its input is a stray, until a crowd bears it out. */
export const LEAP: number = 7 * MICROS_PER_DAY
/** Strays are a crowd if they come from `clients` clients, are `pings` many, or are `steadyPings` that kept coming for `steadyFor`. */
export const CROWD = { clients: 10, pings: 100, steadyPings: 10, steadyFor: 3600e6 } as const
/** A guess that no ping has contradicted for this long becomes a watermark like any other. */
const GUESS_LASTS = MICROS_PER_DAY
/** An upload is stamped before it is stored, so in silence the watermark stays this far behind the clock. */
const UPLOADS_IN_FLIGHT = 60e6
/** How far the watermark must be behind some input for another to count as holding it. */
const HELD_BEHIND = MICROS_PER_DAY

/** A ping that counts in the tables, and does not yet say how far its input has come. */
export interface Stray {
  readonly time: number
  /** A hash of its client's id. */
  readonly client: number
  /** When it was read. */
  readonly heardAt: number
}

/** How far one input has come. */
export interface InputTime {
  /** The median submission time of its last 15 pings that were no strays. It never moves back. */
  readonly watermark: number
  /** The submission times of those pings. */
  readonly recent: readonly number[]
  /** The strays since the last of those. An input's first pings are all strays. */
  readonly strays: readonly Stray[]
}

function medianOf(recent: readonly number[]): number {
  return recent.toSorted((a, b) => b - a)[PINGS_REMEMBERED >> 1] ?? NEVER
}

function lowerMedianOf(times: readonly number[]): number {
  return times.toSorted((a, b) => a - b)[(times.length - 1) >> 1] ?? NEVER
}

function lastTimesOf({ recent, strays }: InputTime): number[] {
  return [...recent, ...strays.map(({ time }) => time)].slice(-PINGS_REMEMBERED)
}

/** A stray's time, moved on by its wait as a watermark is in silence. Otherwise that of a small fleet would start days behind. */
function agedTime({ time, heardAt }: Stray, at: number): number {
  return Math.max(time, drifted(time, heardAt, at))
}

/** The latest time that a crowd of these strays has reached by `at`. */
function reachedByCrowd(strays: readonly Stray[], at: number): number {
  const aged = strays.map((stray) => ({ ...stray, time: agedTime(stray, at) }))
  const clients = new Set<number>()
  let [pings, firstHeard, lastHeard] = [0, Number.POSITIVE_INFINITY, NEVER]
  for (const { time, client, heardAt } of aged.sort((a, b) => b.time - a.time)) {
    pings++
    clients.add(client)
    firstHeard = Math.min(firstHeard, heardAt)
    lastHeard = Math.max(lastHeard, heardAt)
    const isSteady = pings >= CROWD.steadyPings && lastHeard - firstHeard >= CROWD.steadyFor
    if (clients.size >= CROWD.clients || pings >= CROWD.pings || isSteady) return time
  }
  return NEVER
}

/** Takes an input's next pings, read at `now`. `reached` is the watermark of all inputs together, unless that is a guess. */
export function observeTimes(
  before: InputTime,
  { times, clients }: Pick<PingBatch, 'times' | 'clients'>,
  now: number,
  reached: number = NEVER,
): InputTime {
  let { watermark } = before
  let strays: Stray[] = []
  const believed = [...before.recent]
  let nearUntil = Math.max(watermark, reached) + LEAP

  const isNear = (time: number): boolean => {
    if (time <= nearUntil) return true
    const recent = believed.slice(-PINGS_REMEMBERED)
    nearUntil = Math.max(nearUntil, medianOf(recent) + LEAP)
    // The pings of a small fleet are so sparse that their median lags by weeks.
    return time <= Math.max(...recent) + LEAP
  }
  const take = (time: number, client: number, heardAt: number): void => {
    if (isNear(time)) {
      believed.push(time)
      if (strays.length > 0) strays = []
      return
    }
    strays.push({ time, client, heardAt })
    const crowdAt = reachedByCrowd(strays, heardAt)
    if (crowdAt === NEVER) return
    watermark = crowdAt
    nearUntil = crowdAt + LEAP
    for (const stray of strays.splice(0)) take(stray.time, stray.client, stray.heardAt)
  }

  if (before.strays.every(({ time }) => time > nearUntil)) strays = [...before.strays]
  else for (const stray of before.strays) take(stray.time, stray.client, stray.heardAt)
  for (let at = 0; at < times.length; at++) take(times[at], clients[at], now)
  const recent = believed.slice(-PINGS_REMEMBERED)
  return { watermark: Math.max(watermark, medianOf(recent)), recent, strays }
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
  /** It rests on strays alone. It closes windows, but it may move back, and so makes no ping late. */
  readonly isGuess: boolean
  /** When every input was last seen idle, unless a ping has come since. */
  readonly quietAt: number | null
}

export function firmWatermark({ watermark, isGuess }: Omit<EventClock, 'quietAt'>): number {
  return isGuess ? NEVER : watermark
}

function drifted(from: number, since: number, at: number): number {
  return Math.min(Math.max(from, Math.min(from + at - since, at - UPLOADS_IN_FLIGHT)), at)
}

/** For inputs that have had no crowd yet: the first pings of a small fleet look like strays at the head of a backfill. */
export function guessWatermark(inputs: readonly InputTime[], at: number): Omit<EventClock, 'quietAt'> {
  const heardAt = Math.max(...inputs.map(({ strays }) => strays.at(-1)?.heardAt ?? NEVER))
  const times = inputs.flatMap(({ recent, strays }) => [...recent, ...strays.map((stray) => agedTime(stray, at))])
  return { watermark: Math.min(lowerMedianOf(times), at), isGuess: at - heardAt < GUESS_LASTS }
}

/** Where an input stands, as well as can be told before it has a watermark. */
function positionOf(input: InputTime): number {
  return input.watermark === NEVER ? lowerMedianOf(lastTimesOf(input)) : input.watermark
}

/**
 * The next watermark is the least of the inputs that are not idle. When all are, it moves on from the furthest of them
 * at the speed of the clock. It passes neither the present nor `latest`, and only a guess moves back.
 */
export function advanceClock(
  before: EventClock,
  { at, inputs, idle, heardAt }: InputSnapshot,
  latest: number = at,
): EventClock {
  const active = inputs.filter((_, index) => !idle[index])
  const quietSince = before.quietAt !== null && heardAt <= before.quietAt ? before.quietAt : null
  const quietAt = active.length > 0 ? quietSince : at
  const floor = firmWatermark(before)
  // A crowd may be spread over the inputs.
  const crowdAt = reachedByCrowd(
    inputs.flatMap(({ strays }) => strays),
    quietSince ?? at,
  )
  const furthest = Math.max(floor, crowdAt, ...inputs.map(({ watermark }) => watermark))
  if (furthest === NEVER) {
    const isWaiting = active.some((input) => positionOf(input) === NEVER)
    const { watermark, isGuess } = isWaiting ? before : guessWatermark(inputs, at)
    return { watermark: Math.max(floor, Math.min(watermark, latest)), isGuess, quietAt }
  }
  const withCrowd = (input: InputTime): number =>
    Math.max(positionOf(input), input.strays.some((stray) => agedTime(stray, at) >= crowdAt) ? crowdAt : NEVER)
  const next =
    active.length > 0 ? Math.min(...active.map(withCrowd), furthest, at) : drifted(furthest, quietSince ?? at, at)
  return { watermark: Math.max(floor, Math.min(next, latest)), isGuess: false, quietAt }
}

/** The input that keeps the watermark far behind another, if one does. */
export function holderOf({ inputs, idle }: InputSnapshot, watermark: number): number | null {
  const positions = inputs.map(positionOf)
  const holding = positions.map((position, input) => (idle[input] ? Number.POSITIVE_INFINITY : position))
  const slowest = Math.min(...holding)
  return Math.max(...positions) > Math.max(slowest, watermark) + HELD_BEHIND ? holding.indexOf(slowest) : null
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
