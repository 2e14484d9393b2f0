// Where an input begins, from counts that no order of its pings, and no way of splitting them, can change.
// All times are microseconds since 1970.

import { type Day, dayOfMicros, MICROS_PER_DAY } from '../api/time.js'
import { NEVER } from './expiry.js'

/** The pings of one submission day. */
export interface DayCount {
  readonly day: Day
  readonly pings: number
  /** When the earliest was submitted. */
  readonly first: number
}

/** What a decode task knows of the beginning of its input. */
export interface Beginning {
  /** The earliest days that have pings, in order. */
  readonly days: readonly DayCount[]
  /** When it was first read, if its oldest records had been dropped by then. */
  readonly trimmedAt: number | null
  /** Format 1 kept no such counts, so `days` lacks what it read. */
  readonly isUnrecorded: boolean
}

export const NOT_BEGUN: Beginning = { days: [], trimmedAt: null, isUnrecorded: false }

/** Fewer pings than this may all be stray ones, however quiet the input is. */
export const FEW_PINGS = 16
/** They are part of every commit. Stray pings on more days than this are taken for a beginning. */
const DAYS_KEPT = 128
/** Three mean gaps between pings pass with no ping about once in twenty times. */
const GAPS_BY_CHANCE = 3

export function addDays(earlier: readonly DayCount[], later: readonly DayCount[]): DayCount[] {
  const all = new Map<Day, DayCount>()
  for (const count of [...earlier, ...later]) {
    const { pings, first } = all.get(count.day) ?? { ...count, pings: 0 }
    all.set(count.day, { day: count.day, pings: pings + count.pings, first: Math.min(first, count.first) })
  }
  return [...all.values()].sort((a, b) => a.day - b.day).slice(0, DAYS_KEPT)
}

export function countTimes(before: Beginning, times: readonly number[]): Beginning {
  const lastKept = before.days[DAYS_KEPT - 1]?.day ?? Number.POSITIVE_INFINITY
  const counts = new Map<Day, { day: Day; pings: number; first: number }>()
  for (const time of times) {
    const day = dayOfMicros(time)
    if (day > lastKept) continue
    const count = counts.get(day)
    if (!count) counts.set(day, { day, pings: 1, first: time })
    else {
      count.pings++
      if (time < count.first) count.first = time
    }
  }
  return counts.size === 0 ? before : { ...before, days: addDays(before.days, [...counts.values()]) }
}

export function pingsIn(days: readonly DayCount[]): number {
  return days.reduce((sum, { pings }) => sum + pings, 0)
}

/** Pings are stray if they are few, and the day after them has more than three times the pings of the day before it. */
function withoutStrays(days: readonly DayCount[]): readonly DayCount[] {
  const total = pingsIn(days)
  let [start, before] = [0, 0]
  for (const [at, { day, pings }] of days.entries()) {
    const dayBefore = days[at - 1]?.day === day - 1 ? days[at - 1].pings : 0
    if (pings > 3 * dayBefore && before < Math.max(FEW_PINGS, pings) && before < total - before) start = at
    before += pings
  }
  return days.slice(start)
}

/** The first ping that is no stray, or the midnight before it if pings come no earlier on the next days either. */
export function beginningOf(days: readonly DayCount[]): number {
  const [start, ...later] = withoutStrays(days)
  if (!start) return Number.POSITIVE_INFINITY
  const timeOfDay = ({ day, first }: DayCount): number => first - day * MICROS_PER_DAY
  const nextWeek = later.slice(0, 7).map(timeOfDay)
  const usual = nextWeek.sort((a, b) => a - b)[(nextWeek.length - 1) >> 1] ?? 0
  const isWhole = timeOfDay(start) <= usual + (GAPS_BY_CHANCE * MICROS_PER_DAY) / start.pings
  return isWhole ? start.day * MICROS_PER_DAY : start.first
}

/** The time before which an input's pings may have been dropped unread. */
export function trimmedBefore({ days, trimmedAt }: Beginning): number {
  return trimmedAt === null ? NEVER : Math.min(withoutStrays(days)[0]?.first ?? trimmedAt, trimmedAt)
}
