// A span reaches the aggregate task as two steps: its sums where it starts, and their negation where it stops. So it
// costs the same whatever its length. A group's level, the sum of its steps, is spelled out in rows up to the frontier.
// Beside the rows are stored only each group's level there, and the steps that lie beyond.

import type { Window } from '../api/period.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import type { Sum } from '../util/exact-sum.js'
import { addSteps, levelsOf, type Timeline } from './carry-over.js'
import { addDelta, type Deltas, type TableDelta } from './contributions.js'
import { NEVER } from './expiry.js'
import { groupId, splitGroupId, timelinesKey, windowRange } from './keys.js'
import { addToStored, decodeGroup } from './stored-group.js'

/** The windows of one table that are spelled out. */
export interface SpelledOut {
  readonly table: string
  /** The length of a window. */
  readonly days: number
  readonly firstLive: Window
  /** The frontier before this commit, and after it. */
  readonly lastBefore: Window
  readonly last: Window
}

/** Stores the steps and moves the frontier on. Gives what the rows change by. */
export async function spellOut(
  store: StoreReader,
  { table, days, firstLive, lastBefore, last }: SpelledOut,
  steps: readonly TableDelta[],
  changes: ChangeWriter,
): Promise<Deltas> {
  const prefix = timelinesKey(table)
  /** By columns, the steps that the rows have yet to take. */
  const due = new Map<string, Timeline>()
  /** By their keys. A level is kept as a step at NEVER. */
  const kept: Deltas = new Map()
  const keep = (window: Window, columns: string, sums: Sum[], sign?: -1): void =>
    addDelta(kept, groupId(prefix, window, columns), sums, sign)
  const take = (window: Window, columns: string, sums: Sum[]): void => {
    const timeline = due.get(columns) ?? new Map()
    due.set(columns, timeline)
    addSteps(timeline, new Map([[window, sums]]))
  }

  for (const { window, columns, sums } of steps) {
    keep(window > last ? window : NEVER, columns, sums)
    if (window <= last) take(window, columns, sums)
  }
  for await (const entries of last > lastBefore ? store.scan(windowRange(prefix, NEVER, last + days)) : []) {
    for (const [key, bytes] of entries) {
      const { window, columns } = splitGroupId(key.slice(prefix.length))
      const { sums } = decodeGroup(bytes)
      take(Math.max(window, lastBefore + days), columns, sums)
      if (window <= lastBefore) continue
      keep(window, columns, sums, -1)
      keep(NEVER, columns, sums)
    }
  }
  await addToStored(store, kept, changes)

  const rows: Deltas = new Map()
  for (const [columns, timeline] of due) {
    for (const [window, sums] of levelsOf(timeline, days, firstLive, last))
      addDelta(rows, groupId(table, window, columns), sums)
  }
  return rows
}
