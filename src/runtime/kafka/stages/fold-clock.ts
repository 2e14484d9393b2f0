import { NEVER } from '../../../engine/expiry.js'
import { least, type Mark } from '../progress.js'
import type { Sighting } from './silence.js'

/** A single ping may be a stray one at the head of a backfill, so it starts no watermark while it is this fresh. */
const LONE_PING_WAIT = 3600e6

interface Clock {
  readonly watermark: number
  /** When every input was last seen silent, unless a ping has come since. */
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
 * furthest of them at the speed of the clock. It never moves back, nor past the present.
 */
export function advance(before: Clock, { at, inputs, silent, heardAt }: Sighting): Clock {
  const quietAt = before.quietAt !== null && heardAt <= before.quietAt ? before.quietAt : null
  const active = inputs.filter((_, index) => !silent[index])
  const upTo = (time: number): number => Math.max(before.watermark, Math.min(time, at))
  if (active.length > 0) return { watermark: upTo(least(active, 'watermark')), quietAt }
  const furthest = Math.max(before.watermark, ...inputs.map(({ watermark }) => watermark))
  const from = furthest === NEVER ? startingPoint(inputs, at) : furthest
  return { watermark: upTo(from + Math.max(at - (quietAt ?? at), 0)), quietAt: at }
}
