import type { Window } from '../api/period.js'
import { dayOfMicros } from '../api/time.js'
import type { Topology } from '../api/topology.js'

/** A time before all others: no watermark yet, nothing sealed, nothing late. */
export const NEVER = Number.NEGATIVE_INFINITY

/** The first window that some unsealed file may still need, once all that closed by `sealedThrough` are sealed. */
export function firstLiveWindow(topology: Topology, sealedThrough: number): Window {
  if (sealedThrough === NEVER) return NEVER
  const periods = [topology.period, ...(topology.outputs ?? []).map((output) => output.period)]
  return Math.min(
    ...periods.map((period) => {
      let window = period.windowOf(dayOfMicros(sealedThrough))
      while (period.closeOf(window - period.days) > sealedThrough) window -= period.days
      return topology.period.windowOf(window)
    }),
  )
}

/** The first window whose state still counts in a live one. */
export function firstLiveState(topology: Topology, sealedThrough: number): Window {
  const carriedDays = ((topology.carryOver?.windows ?? 1) - 1) * topology.period.days
  return firstLiveWindow(topology, sealedThrough) - carriedDays
}
