// Whether a window is complete: the input covers all that it needs, and none of its pings were lost.
// All times are microseconds since 1970.

import type { Window } from '../api/period.js'
import { MICROS_PER_DAY } from '../api/time.js'
import type { Output, Topology } from '../api/topology.js'
import { addDays, type Beginning, beginningOf, type DayCount, trimmedBefore } from './beginning.js'
import { daysReached, NEVER } from './expiry.js'
import type { Loss } from './mistakes.js'

/** The submission times from `from` up to but not including `until`. */
export interface TimeRange {
  readonly from: number
  readonly until: number
}

/** What all the inputs of a state have given it. */
export interface Coverage {
  /** The earliest days that have pings. */
  readonly days: readonly DayCount[]
  /** Where those pings begin. */
  readonly beginning: number
  /** Pings from before this time are known to be missing: Kafka had dropped them, or a replay leaves them out. */
  readonly cutAt: number
  /** For each topology that was added later, the latest submission time read without it. */
  readonly added: Readonly<Record<string, number>>
  readonly losses: readonly Loss[]
  /** Whether format 1 read pings that `days` lacks. */
  readonly isUnrecorded: boolean
}

/** `inputs` are the beginnings of the decode tasks, and `added` has a member for each fold task. */
export function coverageOf(
  inputs: readonly Beginning[],
  added: readonly Coverage['added'][] = [],
  losses: readonly Loss[] = [],
): Coverage {
  const days = inputs.map((input) => input.days).reduce(addDays, [])
  return {
    days,
    beginning: beginningOf(days),
    cutAt: Math.max(NEVER, ...inputs.map(trimmedBefore)),
    added: Object.fromEntries(added.flatMap((each) => Object.entries(each)).sort(([, a], [, b]) => a - b)),
    losses,
    isUnrecorded: inputs.some(({ isUnrecorded }) => isUnrecorded),
  }
}

/** The time before which a topology is known to lack pings. */
export function cutFor({ cutAt, added }: Coverage, { name }: Topology): number {
  return Math.max(cutAt, Object.hasOwn(added, name) ? added[name] : NEVER)
}

/** Where a topology's input begins. */
export function beginningFor(coverage: Coverage, topology: Topology): number {
  return Math.max(coverage.beginning, cutFor(coverage, topology))
}

/** A period and the tables that are read for its windows: an output, or some of a topology's own. */
export type Reading = Pick<Output, 'period' | 'reads'>

/** When the pings that a window needs were submitted. A table whose states reach into later windows needs theirs too. */
export function timesNeededBy(topology: Topology, reading: Reading, window: Window): TimeRange {
  const { period } = topology
  const firstDay = window - daysReached(topology, reading.reads)
  const lastWindow = period.windowOf(window + reading.period.days - 1)
  return {
    from: firstDay * MICROS_PER_DAY,
    until: Math.max(reading.period.closeOf(window), period.closeOf(lastWindow)),
  }
}

/**
 * Whether nothing is missing from a window that has closed, or from what an open one has had so far. A ping that a
 * topology threw on is lost to that topology alone.
 */
export function isComplete(coverage: Coverage, topology: Topology, reading: Reading, window: Window): boolean {
  const { from, until } = timesNeededBy(topology, reading, window)
  const isLost = ({ kind, subject, days }: Loss): boolean =>
    (kind !== 'pings-left-out' || subject === topology.name) &&
    days.some((day) => day * MICROS_PER_DAY >= from && day * MICROS_PER_DAY < until)
  return beginningFor(coverage, topology) <= from && !coverage.losses.some(isLost)
}
