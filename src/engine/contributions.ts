import { escapePart, extended } from '../state/keys.js'
import { type Span, spansOf, type WindowState } from './carry-over.js'
import type { Deltas } from './deltas.js'
import { fromStored, narrowed, negated, type StoredSums, type Sum, sameSums, toStored } from './exact-sum.js'
import { type GroupId, groupId } from './layout.js'
import type { Window } from './period.js'
import type { GroupTable } from './table.js'
import type { Topology } from './topology.js'

export interface Contribution {
  readonly group: GroupId
  readonly sums: StoredSums
}

type Pair = readonly [group: Record<string, unknown>, sums: Record<string, Sum>]

// These run for every state, so they are plain loops: closures and destructured pairs would be allocated.
function columnsOf({ name, by }: GroupTable<unknown>, { 0: group }: Pair): string {
  let columns = ''
  for (let at = 0; at < by.length; at++) {
    const value = group[by[at]]
    if (typeof value !== 'string')
      throw new TypeError(`column ${by[at]} of table ${name} must be a string, not ${value}`)
    columns = at === 0 ? escapePart(value) : extended(columns, escapePart(value))
  }
  // RocksDB would store two lone surrogates as the same bytes, and the deltas must agree with it.
  return columns.toWellFormed()
}

function sumsOf({ name, sums: names }: GroupTable<unknown>, { 1: named }: Pair): Sum[] {
  const sums = new Array<Sum>(names.length)
  for (let at = 0; at < names.length; at++) {
    const sum = named[names[at]]
    if (Number.isSafeInteger(sum)) sums[at] = sum
    else if (typeof sum === 'bigint') sums[at] = narrowed(sum)
    else throw new TypeError(`sum ${names[at]} of table ${name} must be an integer, not ${sum}`)
  }
  return sums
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
    for (const pair of table.contributes(state, from)) {
      const columns = columnsOf(table, pair)
      const sums = sumsOf(table, pair)
      const stop = stops.get(columns)
      if (stop?.until === from && sameSums(stop.sums, sums)) stop.until = until
      else {
        if (stop) step(stop.until, columns, negated(stop.sums))
        step(from, columns, sums)
        stops.set(columns, { until, sums })
      }
    }
  }
  for (const [columns, { until, sums }] of stops) step(until, columns, negated(sums))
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
      for (const pair of table.contributes(state, window)) {
        const id = groupId(table.name, window, columnsOf(table, pair))
        contributions.push({ group: id, sums: toStored(sumsOf(table, pair)) })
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
