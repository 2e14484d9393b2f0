import type { Window } from '../api/period.js'
import type { Table } from '../api/table.js'
import { dayOfMicros, sundayOnOrBefore } from '../api/time.js'
import type { Topology } from '../api/topology.js'

/** A time before all others: no watermark yet, nothing sealed, nothing late. */
export const NEVER = Number.NEGATIVE_INFINITY

/** Whether `--history` keeps the table's rows. No deletion request reaches a sealed row, so one that names a client must go. */
export function outlivesSeal(table: Table): boolean {
  return table.kind === 'group' && !table.by.some((column) => column === 'client_id' || column === 'document_id')
}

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

/** For how many days after its own window a state counts in these tables. */
export function daysReached({ carryOver, period }: Topology, tables: readonly Table[]): number {
  const reachOf = (table: Table): number | undefined =>
    table.carried ? carryOver?.windows : table.kind === 'group' ? table.reach : 1
  return (Math.max(1, ...tables.map((table) => reachOf(table) ?? 1)) - 1) * period.days
}

/** For how many days after its window is sealed a state is kept. */
export function daysKept(topology: Topology): number {
  return Math.max(
    ((topology.carryOver?.windows ?? 1) - 1) * topology.period.days,
    daysReached(topology, topology.tables),
  )
}

/** The first window whose state still counts in a live one. */
export function firstLiveState(topology: Topology, sealedThrough: number): Window {
  return firstLiveWindow(topology, sealedThrough) - daysKept(topology)
}

/**
 * The first window whose state is kept if it is its client's last, since that holds the past. A sweep reads every
 * client's last state when this moves, so for a daily topology too it moves once a week.
 */
export function firstRemembered(topology: Topology, sealedThrough: number): Window {
  if (!topology.past || sealedThrough === NEVER) return firstLiveState(topology, sealedThrough)
  const days = Math.max(topology.past.windows * topology.period.days, daysKept(topology))
  return sundayOnOrBefore(firstLiveWindow(topology, sealedThrough) - days)
}
