import { NEVER } from '../../engine/expiry.js'
import { least, type Mark } from '../progress.js'

/** A single ping may be a stray one at the head of a backfill, so it starts no watermark while it is this fresh. */
const LONE_PING_WAIT = 3600e6

export interface Clock {
  readonly watermark: number
  /** When this watermark was set, if every input was silent then. */
  readonly quietAt: number | null
}

/** Where a watermark starts when no input has had enough pings for one of its own. */
function startingPoint(inputs: readonly Mark[], now: number): number {
  const times = inputs.flatMap(({ recent }) => recent).sort((a, b) => a - b)
  if (times.length === 1 && times[0] > now - LONE_PING_WAIT) return NEVER
  return times[(times.length - 1) >> 1] ?? NEVER
}

/**
 * A fold task's next watermark: the least of the inputs that are not silent. When all are, it moves on from the
 * furthest of them at the speed of the clock. It never moves back, nor past `now`. Times are microseconds.
 */
export function advance(before: Clock, inputs: readonly Mark[], silent: readonly boolean[], now: number): Clock {
  const active = inputs.filter((_, index) => !silent[index])
  const upTo = (time: number): number => Math.max(before.watermark, Math.min(time, now))
  if (active.length > 0) return { watermark: upTo(least(active, 'watermark')), quietAt: null }
  const furthest = Math.max(before.watermark, ...inputs.map(({ watermark }) => watermark))
  const from = furthest === NEVER ? startingPoint(inputs, now) : furthest
  return { watermark: upTo(from + Math.max(now - (before.quietAt ?? now), 0)), quietAt: now }
}
