import { keyOf } from '../state/keys.js'
import { type Span, spansOf, type WindowState } from './carry-over.js'
import type { Deltas } from './deltas.js'
import { accumulate, fromStored, narrowed, type StoredSums, type Sum, sameSums, toStored } from './exact-sum.js'
import { type GroupId, groupId } from './layout.js'
import type { Window } from './period.js'
import type { GroupTable } from './table.js'
import type { Topology } from './topology.js'

export interface Contribution {
  readonly group: GroupId
  readonly sums: StoredSums
}

function columnsOf(table: GroupTable<unknown>, group: Record<string, unknown>): string {
  const values = table.by.map((column) => {
    const value = group[column]
    if (typeof value === 'string') return value
    throw new TypeError(`column ${column} of table ${table.name} must be a string, not ${value}`)
  })
  // RocksDB would store two lone surrogates as the same bytes, and the deltas must agree with it.
  return keyOf(values).toWellFormed()
}

function sumsOf(table: GroupTable<unknown>, named: Record<string, Sum>): Sum[] {
  return table.sums.map((name) => {
    const sum = named[name]
    if (Number.isSafeInteger(sum)) return sum
    if (typeof sum === 'bigint') return narrowed(sum)
    throw new TypeError(`sum ${name} of table ${table.name} must be an integer, not ${sum}`)
  })
}

export function standingSpans({ carryOver, period }: Topology, states: readonly WindowState[]): Span<unknown>[] {
  return spansOf(states, (carryOver?.windows ?? 1) * period.days, carryOver?.prefer ?? ((_older, newer) => newer))
}

/** Adds where a group's sums start and subtracts where they stop. Spans that meet and agree count as one. */
function addSteps(table: GroupTable<unknown>, spans: readonly Span<unknown>[], steps: Contribution[]): void {
  const stops = new Map<string, { until: Window; sums: Sum[] }>()
  const step = (window: Window, columns: string, sums: Sum[]): void => {
    steps.push({ group: groupId(table.name, window, columns), sums: toStored(sums) })
  }
  for (const { state, from, until } of spans) {
    for (const [group, named] of table.contributes(state, from)) {
      const columns = columnsOf(table, group)
      const sums = sumsOf(table, named)
      const stop = stops.get(columns)
      if (stop?.until === from && sameSums(stop.sums, sums)) stop.until = until
      else {
        if (stop) step(stop.until, columns, accumulate([], stop.sums, -1))
        step(from, columns, sums)
        stops.set(columns, { until, sums })
      }
    }
  }
  for (const [columns, { until, sums }] of stops) step(until, columns, accumulate([], sums, -1))
}

/** All that some states of one client add to the groups of their topology. */
export function contributionsOf(topology: Topology, states: readonly WindowState[]): Contribution[] {
  const contributions: Contribution[] = []
  for (const table of topology.tables) {
    if (table.kind !== 'group') continue
    if (table.carried) {
      addSteps(table, standingSpans(topology, states), contributions)
      continue
    }
    for (const { window, state } of states) {
      for (const [group, named] of table.contributes(state, window)) {
        const id = groupId(table.name, window, columnsOf(table, group))
        contributions.push({ group: id, sums: toStored(sumsOf(table, named)) })
      }
    }
  }
  return contributions
}

function same(a: Contribution | undefined, b: Contribution | undefined): boolean {
  return a !== undefined && b !== undefined && a.group === b.group && a.sums.every((sum, at) => sum === b.sums[at])
}

/** Retracts what was emitted, not what would be computed now, so that a change of settings leaves no residue. */
export function replaceContributions(
  deltas: Deltas,
  before: readonly Contribution[],
  after: readonly Contribution[],
): void {
  for (let at = 0; at < before.length || at < after.length; at++) {
    if (same(before[at], after[at])) continue
    if (at < before.length) deltas.add(before[at].group, fromStored(before[at].sums), -1)
    if (at < after.length) deltas.add(after[at].group, fromStored(after[at].sums))
  }
}
