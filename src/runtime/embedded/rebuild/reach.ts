// How far back a rebuild's input is good. A state is replaced only if the input has every ping that went into it.

import type { Window } from '../../../api/period.js'
import { dayOfMicros, isoTime, MICROS_PER_DAY } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import { forgottenBefore } from '../../../engine/dedupe.js'
import { firstLiveState, firstLiveWindow, NEVER } from '../../../engine/expiry.js'
import { counted } from '../../../util/text.js'
import { type HeldState, unfinishedRebuild } from '../../common/rebuild.js'

/** What a rebuild has found in its input. All times are submission times. */
export interface InputExtent {
  readonly beginning: number
  /** How many pings it lacks that the state has counted. */
  readonly missing: number
  readonly lastMissing: number
}

export interface Reach {
  /** The first window whose states are replaced, by this attempt and by any. */
  readonly first: Window
  readonly firstEver: Window
  /** The topology lacks pings up to these times, before the rebuild and after it. */
  readonly sinceBefore: number
  readonly since: number
  /** Whether it has no rows in sealed windows, so that the rebuild can give it some. */
  readonly gainsHistory: boolean
  /** What a user should know of the windows that are not reached. */
  readonly notices: readonly string[]
}

export function lackInWords({ missing, lastMissing }: InputExtent): string {
  return `input lacks ${counted(missing, 'ping')} that the state has counted, the last submitted at ${isoTime(lastMissing)}`
}

export function reachOf({ seal, coverage, control }: HeldState, topology: Topology, input: InputExtent): Reach {
  const { name, period } = topology
  const { sealedThrough, reopening } = seal
  const begun = unfinishedRebuild(control)
  const sinceBefore = (begun ? begun.since : new Map(Object.entries(coverage.added)).get(name)) ?? NEVER
  const firstLive = firstLiveState(topology, sealedThrough)

  // The state's document ids prove the input whole from `provenFrom` on.
  const idsFrom = Math.max(forgottenBefore(seal), ...reopening.lateDays.map(({ until }) => until * MICROS_PER_DAY))
  const provenFrom = Math.max(input.lastMissing + 1, idsFrom)
  // If the topology has had no earlier ping, the rest of the input can only add to it.
  const isWhole = sinceBefore + 1 >= provenFrom
  const first = isWhole ? NEVER : Math.max(period.windowOf(dayOfMicros(provenFrom - 1)) + period.days, firstLive)
  const firstEver = Math.min(first, begun ? (begun.first ?? NEVER) : first)
  const gainsHistory = isWhole && firstLiveWindow(topology, sinceBefore) >= firstLiveWindow(topology, sealedThrough)

  const notices = input.missing > 0 ? [`The ${lackInWords(input)}.`] : []
  let since = sinceBefore
  if (gainsHistory) {
    const unproven = input.beginning > coverage.beginning ? Math.min(input.beginning, idsFrom) : NEVER
    since = Math.max(input.lastMissing, unproven)
  } else if (Math.max(firstEver, firstLive) < first) {
    since = Math.max(since, first * MICROS_PER_DAY)
    notices.push(
      `Windows before ${period.nameOf(first)} are part old and part new, since only the last attempt reached them.`,
    )
  } else if (firstLive < first) notices.push(`Windows before ${period.nameOf(first)} keep what they had.`)
  if (since !== NEVER) notices.push(`A window that needs pings from before ${isoTime(since)} counts as incomplete.`)
  return { first, firstEver, sinceBefore, since, gainsHistory, notices }
}
