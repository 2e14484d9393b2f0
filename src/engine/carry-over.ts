import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import { type Codec, codecFor } from '../state/avro.js'
import { accumulate, allZero, fromStored, type StoredSums, type Sum, toStored } from '../util/exact-sum.js'

export interface WindowState<State = unknown> {
  readonly window: Window
  state: State
  /** For a topology with a past: that of this state, and the last window that is in it. */
  past?: WindowState | null | undefined
}

export interface Span<State> {
  readonly state: State
  readonly from: Window
  /** Not included. */
  readonly until: Window
}

/**
 * The span in which each state counts, if it may be carried for `days` from its own window.
 * `states` are in window order, and before `end`.
 */
export function spansOf<State>(
  states: readonly WindowState<State>[],
  days: number,
  prefer: (a: State, b: State) => State,
  end: Window = Number.POSITIVE_INFINITY,
): Span<State>[] {
  const spans: Span<State>[] = []
  // Each waiting state is preferred to those after it, which count only once it has lapsed.
  const waiting: WindowState<State>[] = []
  let from = 0

  const carryUntil = (limit: Window): void => {
    while (waiting.length > 0 && from < limit) {
      const lapses = waiting[0].window + days
      const until = Math.min(lapses, limit)
      spans.push({ state: waiting[0].state, from, until })
      from = until
      if (until === lapses) waiting.shift()
    }
  }

  for (const next of states) {
    carryUntil(next.window)
    from = next.window
    while (waiting.length > 0 && prefer(waiting[waiting.length - 1].state, next.state) === next.state) waiting.pop()
    waiting.push(next)
  }
  carryUntil(end)
  return spans
}

/** The windows at which a carried group's sums change, and by how much. Its value is their running sum. */
export type Timeline = Map<Window, Sum[]>

const codec: Codec<{ steps: { window: Window; sums: StoredSums }[] }> = codecFor(bundledSchema('timeline'))

export function decodeTimeline(bytes: Buffer | undefined): Timeline {
  return new Map(bytes && codec.decode(bytes).steps.map(({ window, sums }) => [window, fromStored(sums)]))
}

export function encodeTimeline(timeline: Timeline): Buffer {
  return codec.encode({ steps: [...timeline].map(([window, sums]) => ({ window, sums: toStored(sums) })) })
}

export function addSteps(timeline: Timeline, steps: Timeline): void {
  for (const [window, change] of steps) {
    const sums = accumulate(timeline.get(window) ?? [], change)
    if (allZero(sums)) timeline.delete(window)
    else timeline.set(window, sums)
  }
}

/** The group's value in each window from `first` to `last` in which it is not zero. Windows are `days` apart. */
export function levelsOf(timeline: Timeline, days: number, first: Window, last: Window): Map<Window, Sum[]> {
  const levels = new Map<Window, Sum[]>()
  const windows = [...timeline.keys()].sort((a, b) => a - b)
  let level: Sum[] = []
  for (const [at, from] of windows.entries()) {
    level = accumulate([...level], timeline.get(from) ?? [])
    if (allZero(level)) continue
    const until = Math.min(windows[at + 1] ?? Number.POSITIVE_INFINITY, last + days)
    for (let window = Math.max(from, first); window < until; window += days) levels.set(window, level)
  }
  return levels
}
