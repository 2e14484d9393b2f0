// The problems of event time that both runtimes have. Times are microseconds since 1970.

import { isoDate, isoTime } from '../api/time.js'
import type { KeptCounts } from '../engine/counts.js'
import { NEVER } from '../engine/expiry.js'
import type { Seal } from '../engine/reopening.js'
import { CROWD, type InputTime, LEAP } from '../engine/watermark.js'
import { counted } from '../util/text.js'
import type { Acknowledged, Problem } from './problems.js'

/** Fewer than this, since the last acknowledgement, are stragglers. */
const MANY_LATE = 20
const SPANS_NAMED = 5

/** To the minute. */
export function timeInWords(time: number): string {
  return isoTime(time).replace(/:\d\d\.\d+Z$/, 'Z')
}

export function describeReopening({ reopening: { lateDays } }: Seal): string {
  const spans = lateDays.slice(-SPANS_NAMED).map(({ from, until }) => `${isoDate(from)} to ${isoDate(until - 1)}`)
  const earlier = lateDays.length > SPANS_NAMED ? ', and of some earlier days,' : ''
  const rest =
    spans.length > 0 ? ` Pings of ${spans.join(', ')}${earlier} stay late, since what they need has expired.` : ''
  return `The sealed windows within --retention that held nothing are open again.${rest}`
}

export function latePings({ rejected: { late = 0 } }: KeptCounts, acknowledged: Acknowledged): Problem[] {
  const about = { kind: 'late-pings', subject: '--retention' } as const
  if (late - (acknowledged(about) ?? 0) < MANY_LATE) return []
  const cure =
    'raise --retention, run "pingmill dead-letters resend --reason late", then "pingmill acknowledge late-pings"'
  return [
    {
      ...about,
      count: late,
      message: `${counted(late, 'ping')} came too late, and are dead letters; to count them, ${cure}`,
    },
  ]
}

/** Strays that nothing has followed may be the last pings of a small fleet, whose windows would stay open unnoticed. */
export function pingsAhead(inputs: readonly InputTime[], watermark: number, now: number): Problem[] {
  const strays = inputs.flatMap((input) => input.strays).filter(({ time }) => time > watermark + LEAP)
  const heardAt = Math.max(...strays.map((stray) => stray.heardAt))
  if (watermark === NEVER || strays.length === 0 || now - heardAt < CROWD.steadyFor) return []
  const reach = timeInWords(Math.max(...strays.map(({ time }) => time)))
  const message = `the input ends with ${counted(strays.length, 'ping')} far ahead of the watermark, up to ${reach}, too few to move it; their windows stay open until more come, or --until-caught-up writes them`
  return [{ kind: 'pings-ahead', subject: 'the watermark', count: heardAt, message }]
}
