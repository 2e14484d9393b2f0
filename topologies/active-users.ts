// Daily, weekly and monthly users, with Mozilla's names and spans.
import {
  bundledSchema,
  type Day,
  days,
  defineTopology,
  field,
  groupTable,
  type Ping,
  type Topology,
} from '../src/api/index.js'
import * as firefox from './firefox.js'
import * as glean from './glean.js'
import type { DesktopSettings } from './source.js'
import {
  isBefore,
  isLegacy,
  isOfNewProfile,
  type Segment,
  type Submission,
  segmentOf,
  showsUse,
  usageFields,
  usagePings,
  WEEKS_REMEMBERED,
} from './usage-ping.js'
import { weeklyCsv } from './weekly-csv.js'

const WEEK = 7
const MONTH = 28

const KEYS = ['app', 'channel', 'country', 'version'] as const
const COUNTS = ['daily_users', 'weekly_users', 'monthly_users', 'dau', 'wau', 'mau', 'new_profiles'] as const

const scalar = (name: string): string[] => ['payload', 'processes', 'parent', 'scalars', `browser.engagement.${name}`]

const fields = {
  ...usageFields,
  version: firefox.version,
  urisInAnyMode: field.count(scalar('total_uri_count_normal_and_private_mode')),
  urisInNormalMode: field.count(scalar('total_uri_count')),
  ticks: field.count(scalar('active_ticks')),
  simpleTicks: field.count('payload.simpleMeasurements.activeTicks'),
  displayVersion: glean.displayVersion,
  gleanUris: field.count(glean.metric('counter', 'browser.engagement.uri_count')),
  gleanTicks: field.count(glean.metric('counter', 'browser.engagement.active_ticks')),
  duration: glean.duration,
}
type UsagePing = Ping<typeof fields>

type Key = Segment & { readonly version: string }

/** The two signs of an active day, which may come in different pings. */
const BROWSED = 1
const INTERACTED = 2
const ACTIVE = BROWSED | INTERACTED

interface UsageDay {
  earliest: Submission & { readonly isNew: boolean }
  newest: Submission & { readonly key: Key }
  signs: number
}

/** The row that a client is in, and the last days on which it was seen and active. */
interface LastSeen {
  readonly key: Key
  readonly seen: Day
  /** For a client that never was, a day too long ago to count. */
  readonly active: Day
}

function signsIn(ping: UsagePing): number {
  const signs = (uris: number | null, ticks: number | null): number =>
    ((uris ?? 0) > 0 ? BROWSED : 0) | ((ticks ?? 0) > 0 ? INTERACTED : 0)
  if (isLegacy(ping)) return signs(ping.urisInAnyMode ?? ping.urisInNormalMode, ping.ticks ?? ping.simpleTicks)
  if (ping.app === glean.DESKTOP) return signs(ping.gleanUris, ping.gleanTicks)
  return ping.type === 'events' || glean.secondsOf(ping.duration) > 0 ? ACTIVE : 0
}

function majorOf(version: string): string {
  const dot = version.indexOf('.')
  return dot < 0 ? version : version.slice(0, dot)
}

function keyOf(ping: UsagePing): Key {
  const { app, channel, country } = segmentOf(ping)
  const version = isLegacy(ping) ? ping.version : glean.versionOf(ping.displayVersion)
  return { app, channel, country, version: version === null ? 'unknown' : majorOf(version) }
}

function fold(kept: UsageDay | undefined, ping: UsagePing): UsageDay {
  const { submitted, documentId } = ping
  return {
    earliest:
      kept && isBefore(kept.earliest, ping) ? kept.earliest : { submitted, documentId, isNew: isOfNewProfile(ping) },
    newest: kept && isBefore(ping, kept.newest) ? kept.newest : { submitted, documentId, key: keyOf(ping) },
    signs: (kept?.signs ?? 0) | signsIn(ping),
  }
}

function lastSeen(before: LastSeen | null, { newest, signs }: UsageDay, day: Day): LastSeen {
  return { key: newest.key, seen: day, active: signs === ACTIVE ? day : (before?.active ?? day - MONTH) }
}

/** The counts that a client stays in for some days after it was last seen, or active. */
const LINGERING = [
  { after: 'seen', days: WEEK, enters: { weekly_users: 1 }, leaves: { weekly_users: -1 } },
  { after: 'seen', days: MONTH, enters: { monthly_users: 1 }, leaves: { monthly_users: -1 } },
  { after: 'active', days: WEEK, enters: { wau: 1 }, leaves: { wau: -1 } },
  { after: 'active', days: MONTH, enters: { mau: 1 }, leaves: { mau: -1 } },
] as const

type Span = [key: Key, counts: Partial<Record<(typeof COUNTS)[number], number>>, from: Day, until: Day]

function isSameRow(a: Key, b: Key): boolean {
  return a.version === b.version && a.country === b.country && a.channel === b.channel && a.app === b.app
}

/** A day lengthens its client's stay in a row, or moves what is left of it to another. */
function spans(usage: UsageDay, day: Day, before: LastSeen | null): Span[] {
  const now = lastSeen(before, usage, day)
  const hasMoved = before !== null && !isSameRow(before.key, now.key)
  const all: Span[] = []
  for (const { after, days, enters, leaves } of LINGERING) {
    const countedUntil = before ? Math.max(day, before[after] + days) : day
    if (hasMoved) all.push([before.key, leaves, day, countedUntil])
    all.push([now.key, enters, hasMoved ? day : countedUntil, now[after] + days])
  }
  return all
}

const table = groupTable({
  name: 'active-users',
  by: KEYS,
  sums: COUNTS,
  contributes: ({ earliest, newest, signs }: UsageDay, _day, before: LastSeen | null) => [
    [
      newest.key,
      {
        daily_users: 1,
        weekly_users: 0,
        monthly_users: 0,
        dau: Number(signs === ACTIVE),
        wau: 0,
        mau: 0,
        new_profiles: Number(before === null && earliest.isNew),
      },
    ],
  ],
  reach: MONTH,
  spans,
  description: {
    about: 'Clients that sent a usage ping, and those of them that were active. A client is in one row on each day.',
    columns: {
      dau: { kind: 'sum', about: 'clients active on the day' },
      wau: { kind: 'sum', about: 'clients active in the 7 days that end on it' },
      mau: { kind: 'sum', about: 'clients active in the 28 days that end on it' },
      daily_users: { kind: 'sum', about: 'clients seen on the day' },
      weekly_users: { kind: 'sum', about: 'clients seen in the 7 days that end on it' },
      monthly_users: { kind: 'sum', about: 'clients seen in the 28 days that end on it' },
      new_profiles: { kind: 'sum', about: 'newly made profiles that were first seen on the day' },
    },
  },
})

export function activeUsers(settings: DesktopSettings): Topology {
  return defineTopology({
    name: 'active-users',
    reads: usagePings(settings),
    fields,
    period: days(),
    windows: (ping) => (showsUse(ping) ? [ping.day] : []),
    state: bundledSchema('active-users-state'),
    fold,
    past: { windows: WEEKS_REMEMBERED * WEEK, schema: bundledSchema('active-users-past'), add: lastSeen },
    tables: [table],
    storesNoContributions: true,
    outputs: [weeklyCsv(table, ['submission_date', ...KEYS, ...COUNTS], 'there was no main or baseline ping')],
  })
}
