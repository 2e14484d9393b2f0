// The pings which show that a client was used, and what they say of it, in the same words for both families.
import { compareText, type Ping, type PingKind } from '../src/api/index.js'
import { desktopPings } from './desktop.js'
import * as firefox from './firefox.js'
import * as glean from './glean.js'
import type { DesktopSettings } from './source.js'

/** A client's first day is remembered for this long after its last. */
export const WEEKS_REMEMBERED = 26

/** A profile may be made some days before its first upload, or on a local day that UTC has not reached. */
const NEW_SINCE_DAYS = 6
const NEW_UNTIL_DAYS = 1

export const usageFields = {
  channel: firefox.channel,
  creationDay: firefox.creationDay,
  appChannel: glean.appChannel,
  firstRunDate: glean.firstRunDate,
}
type UsagePing = Ping<typeof usageFields>

/** Glean's web SDK sends no baseline, so an application's events show its use too. */
export function usagePings(settings: DesktopSettings): PingKind[] {
  return [
    ...(settings.source === 'legacy' ? desktopPings(settings).reads : []),
    glean.pingsOfAnyApp('baseline', settings.source),
    { format: 'glean', type: 'events', exceptApp: glean.DESKTOP },
  ]
}

export const isLegacy = ({ type }: UsagePing): boolean => type === 'main'

/** Firefox for Android sends events while nobody uses it. */
export function showsUse({ type, app }: UsagePing): boolean {
  return type !== 'events' || !glean.ANDROID_CHANNELS.has(app ?? '')
}

export type Segment = Readonly<Record<'app' | 'channel' | 'country', string>>

export function segmentOf(ping: UsagePing): Segment {
  return {
    app: ping.app ?? 'unknown',
    channel: isLegacy(ping) ? firefox.normalizedChannel(ping.channel) : glean.channelOf(ping.app, ping.appChannel),
    country: ping.country ?? '??',
  }
}

/** Whether the client is new if this ping is its earliest. A long-standing one is not, when the input begins. */
export function isOfNewProfile(ping: UsagePing): boolean {
  const created = isLegacy(ping) ? ping.creationDay : glean.dayOf(ping.firstRunDate)
  return created !== null && created >= ping.day - NEW_SINCE_DAYS && created <= ping.day + NEW_UNTIL_DAYS
}

/** What puts pings in order. */
export type Submission = Pick<Ping, 'submitted' | 'documentId'>

export function isBefore(a: Submission, b: Submission): boolean {
  return (a.submitted - b.submitted || compareText(a.documentId, b.documentId)) < 0
}
