import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import { type Codec, codecFor } from '../state/avro.js'
import { accumulate, allZero, fromStored, type StoredSums, type Sum, toStored } from '../util/exact-sum.js'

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
