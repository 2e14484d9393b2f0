import { keyOf } from '../state/keys.js'
import { type Span, spansOf, type WindowState } from './carry-over.js'
import { Deltas } from './deltas.js'
import { fromStored, narrowed, type StoredSums, type Sum, toStored } from './exact-sum.js'
import { type GroupId, groupId } from './layout.js'
import type { GroupTable } from './table.js'
import type { Topology } from './topology.js'

export interface Contribution {
  readonly group: GroupId
  readonly sums: StoredSums
}

function columnsOf(table: GroupTable<unknown>, group: Record<string, unknown>): string {
  return keyOf(
    table.by.map((column) => {
      const value = group[column]
      if (typeof value === 'string') return value.isWellFormed() ? value : value.toWellFormed()
      throw new TypeError(`column ${column} of table ${table.name} must be a string, not ${value}`)
    }),
  )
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

/** Adds where a span starts and subtracts where it stops, so that spans which meet and agree cancel. */
function stepsOf(table: GroupTable<unknown>, spans: readonly Span<unknown>[]): Deltas {
  const steps = new Deltas()
  for (const { state, from, until } of spans) {
    for (const [group, named] of table.contributes(state, from)) {
      const columns = columnsOf(table, group)
      const sums = sumsOf(table, named)
      steps.add(groupId(table.name, from, columns), sums)
      steps.add(groupId(table.name, until, columns), sums, -1)
    }
  }
  return steps
}

/** All that some states of one client add to the groups of their topology. */
export function contributionsOf(topology: Topology, states: readonly WindowState[]): Contribution[] {
  const contributions: Contribution[] = []
  for (const table of topology.tables) {
    if (table.kind !== 'group') continue
    if (table.carried) {
      for (const [group, sums] of stepsOf(table, standingSpans(topology, states))) {
        contributions.push({ group, sums: toStored(sums) })
      }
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
