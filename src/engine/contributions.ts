import type { Window } from '../api/period.js'
import type { GroupTable } from '../api/table.js'
import { bucketOf } from '../api/tally.js'
import type { Topology } from '../api/topology.js'
import {
  accumulate,
  allZero,
  fromStored,
  narrowed,
  negated,
  plus,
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

/** A delta, with its id taken apart. */
export interface TableDelta {
  readonly id: GroupId
  readonly part: string | undefined
  readonly window: Window
  readonly columns: string
  readonly sums: Sum[]
}

type Given = ReturnType<GroupTable['contributes']>[number]

// Contributions are worked out for every state, so in plain loops: closures and destructured pairs would be allocated.
function sumsOf(table: GroupTable<unknown>, named: Record<string, Sum>): Sum[] {
  const names = table.sums
  const sums = new Array<Sum>(names.length)
  for (let at = 0; at < names.length; at++) sums[at] = checkedSum(table, names[at], named[names[at]])
  return sums
}

function checkedSum(table: GroupTable<unknown>, name: string, sum: Sum): Sum {
  if (Number.isSafeInteger(sum)) return sum
  if (typeof sum === 'bigint') return narrowed(sum)
  throw new TypeError(`sum ${name} of table ${table.name} must be an integer, not ${sum}`)
}

/** The sums of a step, which start as zeros. */
function stepIn(steps: Deltas, id: GroupId, width: number): Sum[] {
  let sums = steps.get(id)
  if (sums) return sums
  sums = new Array<Sum>(width)
  for (let at = 0; at < width; at++) sums[at] = 0
  steps.set(id, sums)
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
    for (const pair of table.contributes(state, from, null)) {
      const group = groupOf(table, pair[0])
      const sums = sumsOf(table, pair[1])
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

/** Adds a step where each of a state's spans starts, and one where it stops. */
function addSpans(
  table: GroupTable<unknown>,
  { window, state, past }: WindowState,
  days: number,
  steps: Contribution[],
): void {
  const { name, reach = 1, sums: names } = table
  const byGroup: Deltas = new Map()
  let last: { key: object; group: Group } | undefined
  for (const { 0: key, 1: named, 2: from, 3: until } of table.spans?.(state, window, (past?.state ?? null) as never) ??
    []) {
    if (from >= until) continue
    if (
      !(from >= window && until <= window + reach * days && (from - window) % days === 0 && (until - from) % days === 0)
    )
      throw new RangeError(
        `a span of table ${name} must be whole windows within its reach, from ${window} to ${window + reach * days}; not from ${from} to ${until}`,
      )
    if (last?.key !== key) last = { key, group: groupOf(table, key).steps() }
    const start = stepIn(byGroup, last.group.idIn(from), names.length)
    const stop = stepIn(byGroup, last.group.idIn(until), names.length)
    for (const sum in named) {
      const at = names.indexOf(sum)
      if (at < 0) throw new TypeError(`table ${name} has no sum named ${sum}`)
      const change = checkedSum(table, sum, named[sum] ?? 0)
      start[at] = plus(start[at], change)
      stop[at] = plus(stop[at], -change)
    }
  }
  for (const { 0: group, 1: sums } of byGroup) if (!allZero(sums)) steps.push({ group, sums: toStored(sums) })
}

function addTallies(
  table: GroupTable<unknown>,
  group: Group,
  window: Window,
  given: Given[2],
  counts: Contribution[],
): void {
  for (const name in given) {
    const kind = table.tallies?.[name]
    if (!kind) throw new TypeError(`table ${table.name} has no tally named ${name}`)
    const takesText = kind === 'commonest'
    for (const { 0: value, 1: count } of given[name] ?? []) {
      if (
        !((takesText ? typeof value === 'string' : Number.isFinite(value)) && Number.isSafeInteger(count) && count > 0)
      )
        throw new TypeError(
          `tally ${name} of table ${table.name} takes ${takesText ? 'text' : 'a number'} and a count above 0, not ${value} and ${count}`,
        )
      const counted = typeof value === 'string' ? value.toWellFormed() : kind === 'histogram' ? bucketOf(value) : value
      counts.push({ group: group.tally(name, counted).idIn(window), sums: [count] })
    }
  }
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
    for (const own of states) {
      for (const given of table.contributes(own.state, own.window, (own.past?.state ?? null) as never)) {
        const group = groupOf(table, given[0])
        contributions.push({ group: group.idIn(own.window), sums: toStored(sumsOf(table, given[1])) })
        if (table.tallies) addTallies(table, group, own.window, given[2], contributions)
      }
      if (table.spans) addSpans(table, own, topology.period.days, contributions)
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
