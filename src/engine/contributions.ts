import type { Window } from '../api/period.js'
import type { GroupTable } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import {
  accumulate,
  fromStored,
  narrowed,
  negated,
  type StoredSums,
  type Sum,
  sameSums,
  toStored,
} from '../util/exact-sum.js'
import { type Span, spansOf, type WindowState } from './carry-over.js'
import { type Group, groupOf } from './groups.js'
import type { GroupId } from './keys.js'

export interface Contribution {
  readonly group: GroupId
  readonly sums: StoredSums
}

/**
 * Changes to the sums of groups. For a carried table a delta holds from its window on, so all windows of one such
 * group must reach one aggregate task.
 */
export type Deltas = Map<GroupId, Sum[]>

type Pair = readonly [group: Record<string, unknown>, sums: Record<string, Sum>]

// Contributions are worked out for every state, so in plain loops: closures and destructured pairs would be allocated.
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

export function carriedSpans(
  { carryOver, period }: Topology,
  states: readonly WindowState[],
  end?: Window,
): Span<unknown>[] {
  const prefer = carryOver?.prefer ?? ((_older, newer) => newer)
  return spansOf(states, (carryOver?.windows ?? 1) * period.days, prefer, end)
}

/** Adds where a group's sums start and subtracts where they stop. Spans that meet and agree count as one. */
function addSteps(table: GroupTable<unknown>, spans: readonly Span<unknown>[], steps: Contribution[]): void {
  const stops = new Map<string, { group: Group; until: Window; sums: Sum[] }>()
  const step = (group: Group, window: Window, sums: Sum[]): void => {
    steps.push({ group: group.idIn(window), sums: toStored(sums) })
  }
  for (const { state, from, until } of spans) {
    for (const pair of table.contributes(state, from)) {
      const group = groupOf(table, pair[0])
      const sums = sumsOf(table, pair)
      const stop = stops.get(group.columns)
      if (stop?.until === from && sameSums(stop.sums, sums)) stop.until = until
      else {
        if (stop) step(group, stop.until, negated(stop.sums))
        step(group, from, sums)
        stops.set(group.columns, { group, until, sums })
      }
    }
  }
  for (const { group, until, sums } of stops.values()) step(group, until, negated(sums))
}

/** All that some states of one client add to the groups of their topology. None is carried to `end` or beyond. */
export function contributionsOf(topology: Topology, states: readonly WindowState[], end?: Window): Contribution[] {
  const contributions: Contribution[] = []
  for (const table of topology.tables) {
    if (table.kind !== 'group') continue
    if (table.carried) {
      addSteps(table, carriedSpans(topology, states, end), contributions)
      continue
    }
    for (const { window, state } of states) {
      for (const pair of table.contributes(state, window)) {
        contributions.push({ group: groupOf(table, pair[0]).idIn(window), sums: toStored(sumsOf(table, pair)) })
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
    if (at < before.length) addDelta(deltas, before[at].group, fromStored(before[at].sums), -1)
    if (at < after.length) addDelta(deltas, after[at].group, fromStored(after[at].sums))
  }
}

/** Combines a change with the group's earlier ones. Those that cancel leave zeros. */
export function addDelta(deltas: Deltas, group: GroupId, change: readonly Sum[], sign: 1 | -1 = 1): void {
  const sums = deltas.get(group)
  if (sums) accumulate(sums, change, sign)
  else deltas.set(group, sign > 0 ? change.slice() : negated(change))
}
