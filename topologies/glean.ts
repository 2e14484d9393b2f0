// What several tables read from a Glean ping.
import { type Day, type Field, type Fields, field, type PingKind, parseDate, type ValuesOf } from '../src/api/index.js'
import { normalizedChannel } from './firefox.js'
import type { Source } from './source.js'

/** The namespace of Firefox desktop. */
export const DESKTOP = 'firefox-desktop'

/** The namespaces of Firefox for Android, each of which is one channel. */
export const ANDROID_CHANNELS: ReadonlyMap<string, string> = new Map([
  ['org-mozilla-firefox', 'release'],
  ['org-mozilla-firefox-beta', 'beta'],
  ['org-mozilla-fenix', 'nightly'],
  ['org-mozilla-fenix-nightly', 'nightly'],
  ['org-mozilla-fennec-aurora', 'nightly'],
])

const LONGEST_DURATION = 100_000
const NANOS_PER_UNIT: ReadonlyMap<string | null, number> = new Map(
  Object.entries({
    nanosecond: 1,
    microsecond: 1e3,
    millisecond: 1e6,
    second: 1e9,
    minute: 60e9,
    hour: 3600e9,
    day: 86_400e9,
  }),
)

/** The pings of one type from every application, but for Firefox desktop where its legacy pings stand for it. */
export function pingsOfAnyApp(type: string, source: Source): PingKind {
  return { format: 'glean', type, ...(source === 'legacy' && { exceptApp: DESKTOP }) }
}

/** The path of a metric, whose name is one key with dots in it. */
export function metric(type: string, name: string, ...within: string[]): string[] {
  return ['metrics', type, name, ...within]
}

export const appChannel = field.text('client_info.app_channel')
export const displayVersion = field.text('client_info.app_display_version')
export const firstRunDate = field.text('client_info.first_run_date')
export const locale = field.text('client_info.locale')
/** When the ping was made. Its `start_time` is when the one before it was, which may be days earlier. */
export const endTime = field.text('ping_info.end_time')

const timespan = { value: field.number('value'), unit: field.text('time_unit') }
type Timespan = ValuesOf<typeof timespan> | null
export const duration: Field<Timespan> = field.object(metric('timespan', 'glean.baseline.duration'), timespan)

export function channelOf(namespace: string | null, appChannel: string | null): string {
  if (namespace === DESKTOP) return normalizedChannel(appChannel)
  return ANDROID_CHANNELS.get(namespace ?? '') ?? appChannel ?? 'unknown'
}

export function versionOf(displayVersion: string | null): string | null {
  return displayVersion?.replace(/esr$/, '') ?? null
}

/** The client's own day, of a date such as `2026-12-20-11:00`. */
export function dayOf(localDate: string | null): Day | null {
  return localDate === null ? null : parseDate(localDate.slice(0, 10))
}

/** Whole seconds in the foreground, and 0 for a duration that no session has. */
export function secondsOf(duration: Timespan): number {
  if (!duration?.value) return 0
  const seconds = Math.trunc((duration.value * (NANOS_PER_UNIT.get(duration.unit) ?? 0)) / 1e9)
  return seconds > 0 && seconds <= LONGEST_DURATION ? seconds : 0
}

const ACTIVE_ADDONS = metric('object', 'addons.active_addons')

/** An `addons` ping without the list says nothing of the add-ons, where an empty list says that there are none. */
export const listsAddons = field.exists(ACTIVE_ADDONS)

export function activeAddons<F extends Fields>(
  fields: F,
): Field<readonly ValuesOf<F & { id: Field<string | null> }>[]> {
  return field.items(ACTIVE_ADDONS, field.object('', { ...fields, id: field.text('id') }))
}

/** The add-ons as a main ping has them: each id once, with the last that is listed under it. */
export function byId<Addon extends { readonly id: string | null }>(addons: readonly Addon[]): [string, Addon][] {
  const found = new Map<string, Addon>()
  for (const addon of addons) if (addon.id !== null) found.set(addon.id, addon)
  return [...found]
}
