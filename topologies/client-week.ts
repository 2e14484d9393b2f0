// A client's week of activity, as churn folds it from either family of ping.
import {
  type AvroSchema,
  bundledSchema,
  compareText,
  type Day,
  field,
  isoDate,
  type Ping,
  parseDate,
  sundayOnOrBefore,
  type Window,
} from '../src/api/index.js'
import type { Reading } from './desktop.js'
import { channel, creationDay, normalizedChannel, startDate, version } from './firefox.js'
import * as glean from './glean.js'
import type { Source } from './source.js'
import { gleanSyncFields, syncFields, syncUsageOf } from './sync-usage.js'

export const DAYS_TO_SUBMIT = 10
const LONGEST_SUBSESSION = 172_800

type Submission = Pick<Ping, 'submitted' | 'documentId'>

/** What a main ping or a baseline ping says of one spell of use. */
interface Session extends Submission, Pick<Ping, 'day' | 'country'> {
  readonly channel: string | null
  readonly version: string | null
  readonly creationDay: Day | null
  readonly startDate: string | null
  readonly length: number | null
  readonly distribution: string | null
}

export interface NewestPing extends Omit<Session, 'day' | 'startDate' | 'length'> {
  readonly channel: string
  readonly activityDay: Day
  readonly syncUsage: string
}

export interface ClientWeek {
  readonly seconds: number
  readonly newest: NewestPing
}

/** Glean reports sync in a ping of its own, so a week may have either part without the other. */
interface GleanWeek {
  activity: ClientWeek | null
  sync: (Submission & { readonly syncUsage: string }) | null
}

/** The week in which the session started, if the ping was submitted in time for it. */
function activityWeeks({ day, startDate }: Ping<Pick<typeof legacyFields, 'startDate'>>): Window[] {
  if (startDate === null) return []
  for (let week = sundayOnOrBefore(day); day <= week + 6 + DAYS_TO_SUBMIT; week -= 7) {
    if (isoDate(week) <= startDate) return startDate < isoDate(week + 7) ? [week] : []
  }
  return []
}

function isNewer(a: Submission, b: Submission): boolean {
  return (a.submitted - b.submitted || compareText(a.documentId, b.documentId)) > 0
}

function withSession<S extends Session>(
  week: ClientWeek | null | undefined,
  session: S,
  syncUsageIn: (session: S) => string,
): ClientWeek {
  const seconds = (week?.seconds ?? 0) + Math.min(Math.max(session.length ?? 0, 0), LONGEST_SUBSESSION)
  if (week && isNewer(week.newest, session)) return { seconds, newest: week.newest }
  const { submitted, documentId, country, distribution, version, creationDay } = session
  const newest = {
    submitted,
    documentId,
    channel: normalizedChannel(session.channel),
    country,
    distribution,
    version,
    creationDay,
    activityDay: parseDate(session.startDate?.slice(0, 10) ?? '') ?? session.day,
    syncUsage: syncUsageIn(session),
  }
  return { seconds, newest }
}

const legacyFields = {
  channel,
  version,
  creationDay,
  startDate,
  length: field.integer('payload.info.subsessionLength'),
  distribution: field.text('environment.partner.distributionId'),
  ...syncFields,
}

const gleanFields = {
  channel: glean.appChannel,
  displayVersion: glean.displayVersion,
  firstRunDate: glean.firstRunDate,
  startDate: glean.endTime,
  duration: glean.duration,
  distributionName: field.text('client_info.distribution.name'),
  distributionId: field.text(glean.metric('string', 'usage.distribution_id')),
  ...gleanSyncFields,
}

function sessionOf(ping: Ping<typeof gleanFields>): Session {
  return {
    ...ping,
    version: glean.versionOf(ping.displayVersion),
    creationDay: glean.dayOf(ping.firstRunDate),
    length: glean.secondsOf(ping.duration),
    distribution: ping.distributionName ?? (ping.distributionId === 'default' ? null : ping.distributionId),
  }
}

function foldGlean(before: GleanWeek | undefined, ping: Ping<typeof gleanFields>): GleanWeek {
  const week = before ?? { activity: null, sync: null }
  if (ping.type === 'baseline') week.activity = withSession(week.activity, sessionOf(ping), () => 'unknown')
  else if (!week.sync || isNewer(ping, week.sync))
    week.sync = { submitted: ping.submitted, documentId: ping.documentId, syncUsage: syncUsageOf(ping) }
  return week
}

interface WeekReading extends Reading {
  readonly state: AvroSchema
  /** Null for a state that makes no row. */
  weekOf(state: unknown): ClientWeek | null
}

export const WEEK_READINGS: Record<Source, WeekReading> = {
  legacy: {
    fields: legacyFields,
    windows: activityWeeks,
    state: bundledSchema('churn-state'),
    fold: (week: ClientWeek | undefined, ping: Ping<typeof legacyFields>) => withSession(week, ping, syncUsageOf),
    weekOf: (week: ClientWeek) => week,
  },
  glean: {
    fields: gleanFields,
    windows: activityWeeks,
    state: {
      type: 'record',
      name: 'GleanWeek',
      fields: [
        { name: 'activity', type: ['null', bundledSchema('churn-state')] },
        { name: 'sync', type: ['null', bundledSchema('sync-report')] },
      ],
    },
    fold: foldGlean,
    weekOf: ({ activity, sync }: GleanWeek) =>
      activity && sync ? { ...activity, newest: { ...activity.newest, syncUsage: sync.syncUsage } } : activity,
  },
}
