// A window's clients expire when it is sealed. Its groups stay as they then were, for `--history` days more.

import type { Window } from '../api/period.js'
import type { Table } from '../api/table.js'
import { MICROS_PER_DAY } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { firstLiveWindow, NEVER, outlivesSeal } from './expiry.js'
import { heldThrough, liveWindows, type SealContext, type Sealing } from './reopening.js'

/** The groups of the windows that closed by this time have expired. */
export function expiredThrough({ sealedThrough, historyDays }: Sealing): number {
  return sealedThrough - historyDays * MICROS_PER_DAY
}

/** The first window in which any of these tables of a topology may still have rows. */
export function firstKeptWindow(topology: Topology, sealing: Sealing, tables = topology.tables): Window {
  return firstLiveWindow(topology, hasHistory(sealing, tables) ? expiredThrough(sealing) : sealing.sealedThrough)
}

/** Tells in which windows any of these tables of a topology may still have rows. */
export function keptWindows(
  topology: Topology,
  sealing: Sealing,
  tables = topology.tables,
): (window: Window) => boolean {
  if (!hasHistory(sealing, tables)) return liveWindows(topology, sealing)
  const first = firstKeptWindow(topology, sealing, tables)
  return (window) => window >= first
}

function hasHistory({ historyDays }: Sealing, tables: readonly Table[]): boolean {
  return historyDays > 0 && tables.some(outlivesSeal)
}

/**
 * The seal once it has reached `through` under a `--history` of `wantedDays`, or undefined if that changes nothing.
 * A longer history grows only as the seal moves, so that no window comes back of which some groups have expired.
 */
export async function advanceSeal(
  before: Sealing,
  through: number,
  wantedDays: number,
  context: SealContext,
): Promise<Sealing | undefined> {
  const sealedThrough = Math.max(through, before.sealedThrough)
  if (sealedThrough === NEVER) return undefined
  const historyDays = Math.min(wantedDays, (sealedThrough - expiredThrough(before)) / MICROS_PER_DAY)
  if (sealedThrough === before.sealedThrough && wantedDays >= before.historyDays) return undefined
  const held = await heldThrough(before, sealedThrough, context)
  return { sealedThrough, reopening: before.reopening, held, historyDays }
}
