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
  readonly active: Day | null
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
  return { key: newest.key, seen: day, active: signs === ACTIVE ? day : (before?.active ?? null) }
}

type Span = [key: Key, counts: Partial<Record<(typeof COUNTS)[number], number>>, from: Day, until: Day]

/** Where a client counts from `day` on, if it sends nothing more. */
function lingering({ key, seen, active }: LastSeen, day: Day, sign: 1 | -1): Span[] {
  const spans: Span[] = [
    [key, { weekly_users: sign }, day, seen + WEEK],
    [key, { monthly_users: sign }, day, seen + MONTH],
  ]
  if (active !== null) spans.push([key, { wau: sign }, day, active + WEEK], [key, { mau: sign }, day, active + MONTH])
  return spans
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
  // Each day takes over what is left of the day before it, so a client is in one row only.
  spans(usage, day, before) {
    const spans = lingering(lastSeen(before, usage, day), day, 1)
    return before ? spans.concat(lingering(before, day, -1)) : spans
  },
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
    outputs: [weeklyCsv(table, ['submission_date', ...KEYS, ...COUNTS], 'there was no main or baseline ping')],
  })
}
