// Churn cohorts: how many of the profiles made in one week are still active in each later week, and for how long.
import {
  bundledSchema,
  clientTable,
  compareText,
  counted,
  csv,
  type Day,
  defineTopology,
  field,
  groupTable,
  isoDate,
  type Ping,
  parseDate,
  sundayOnOrBefore,
  type Topology,
  times,
  type Window,
  weeks,
} from '../src/api/index.js'
import { channel, creationDay, mainPingsFrom, normalizedChannel, otherAppHint, startDate, version } from './firefox.js'
import { type ReleaseDates, startVersion, versionsInForce } from './releases.js'
import { syncFields, syncUsageOf } from './sync-usage.js'

const DAYS_TO_SUBMIT = 10
const LONGEST_SUBSESSION = 172_800
const FIRST_DAY_OF_2000 = 10_957
/** A creation day later than this after the end of the week comes from a wrong clock. */
const DAYS_OF_CLOCK_SKEW = 12
const COUNTRIES = new Set(
  'US DE FR RU BR IN PL ID GB CN IT JP CA ES UA MX AU VN EG AR PH NL IR CZ HU TR RO GR AT CH'.split(' '),
)

const UNKNOWN_COHORT = {
  channel: 'unknown',
  geo: 'unknown',
  is_funnelcake: 'no',
  acquisition_period: '2000-01-01',
  start_version: 'unknown',
  sync_usage: 'unknown',
  current_version: 'unknown',
  current_week: 'unknown',
  is_active: 'unknown',
}
type Cohort = typeof UNKNOWN_COHORT
const COHORT_COLUMNS = Object.keys(UNKNOWN_COHORT) as (keyof Cohort)[]

const fields = {
  channel,
  version,
  creationDay,
  startDate,
  length: field.integer('payload.info.subsessionLength'),
  distribution: field.text('environment.partner.distributionId'),
  ...syncFields,
}
type MainPing = Ping<typeof fields>

interface NewestPing
  extends Pick<MainPing, 'submitted' | 'documentId' | 'country' | 'distribution' | 'version' | 'creationDay'> {
  readonly channel: string
  readonly activityDay: Day
  readonly syncUsage: string
}

interface ClientWeek {
  readonly seconds: number
  readonly newest: NewestPing
}

const period = weeks({ openFor: DAYS_TO_SUBMIT })

/** The week in which the subsession started, if the ping was submitted in time for it. */
function activityWeeks({ day, startDate }: MainPing): Window[] {
  if (startDate === null) return []
  for (let week = sundayOnOrBefore(day); day <= week + 6 + DAYS_TO_SUBMIT; week -= 7) {
    if (isoDate(week) <= startDate) return startDate < isoDate(week + 7) ? [week] : []
  }
  return []
}

function newer(kept: NewestPing | undefined, ping: MainPing): NewestPing {
  if (kept && (kept.submitted - ping.submitted || compareText(kept.documentId, ping.documentId)) > 0) return kept
  const { submitted, documentId, country, distribution, version, creationDay } = ping
  return {
    submitted,
    documentId,
    channel: normalizedChannel(ping.channel),
    country,
    distribution,
    version,
    creationDay,
    activityDay: parseDate(ping.startDate?.slice(0, 10) ?? '') ?? ping.day,
    syncUsage: syncUsageOf(ping),
  }
}

function cohortOf(ping: NewestPing, week: Window, inForce: ReadonlyMap<Day, string> | undefined): Cohort {
  const { channel, country, distribution, creationDay, activityDay } = ping
  if (creationDay === null || creationDay <= FIRST_DAY_OF_2000 || creationDay > week + 6 + DAYS_OF_CLOCK_SKEW) {
    return UNKNOWN_COHORT
  }
  const isFunnelcake = distribution !== null && /^mozilla\d/.test(distribution)
  return {
    channel: isFunnelcake ? `${channel}-cck-${distribution}` : channel,
    geo: country !== null && COUNTRIES.has(country) ? country : 'ROW',
    is_funnelcake: isFunnelcake ? 'yes' : 'no',
    acquisition_period: isoDate(sundayOnOrBefore(creationDay)),
    start_version: inForce ? startVersion(inForce, channel, creationDay) : 'unknown',
    sync_usage: ping.syncUsage,
    current_version: ping.version ?? 'unknown',
    current_week: String(activityDay < creationDay ? -1 : Math.floor((activityDay - creationDay) / 7)),
    is_active: activityDay < week ? 'no' : 'yes',
  }
}

export function churn({ app, releases }: { app: string; releases?: readonly ReleaseDates[] }): Topology {
  const inForce = releases && versionsInForce(releases)

  const placed = ({ newest, seconds }: ClientWeek, week: Window): { cohort: Cohort; seconds: number } => {
    const cohort = cohortOf(newest, week, inForce)
    return { cohort, seconds: cohort === UNKNOWN_COHORT ? 0 : seconds }
  }

  const cohorts = groupTable({
    name: 'churn',
    by: COHORT_COLUMNS,
    sums: ['clients', 'seconds', 'squaredSeconds'],
    contributes(state: ClientWeek, week) {
      const { cohort, seconds } = placed(state, week)
      return [[cohort, { clients: 1, seconds, squaredSeconds: times(seconds, seconds) }]]
    },
    value: ({ clients, seconds, squaredSeconds }) => ({
      n_profiles: Number(clients),
      usage_hours: Number(seconds) / 3600,
      sum_squared_usage_hours: Number(squaredSeconds) / 3600 ** 2,
    }),
    schema: bundledSchema('churn'),
  })

  const clientWeeks = clientTable({
    name: 'client-weeks',
    record(state: ClientWeek, week) {
      const { cohort, seconds } = placed(state, week)
      return { seconds, ...cohort }
    },
    schema: bundledSchema('client-weeks'),
  })

  return defineTopology({
    name: 'churn',
    reads: [mainPingsFrom(app)],
    fields,
    period,
    windows: activityWeeks,
    state: bundledSchema('churn-state'),
    fold: (week: ClientWeek | undefined, ping) => ({
      seconds: (week?.seconds ?? 0) + Math.min(Math.max(ping.length ?? 0, 0), LONGEST_SUBSESSION),
      newest: newer(week?.newest, ping),
    }),
    tables: [cohorts, clientWeeks],
    dependsOn: releases,
    outputs: [
      {
        name: 'churn',
        period,
        reads: [cohorts],
        // A file that format 1 wrote is encoded once more, as its rows may be in an order that Polars fails on.
        dependsOn: { portable: true },
        whenEmpty: `no main ping from ${app} was submitted within ${DAYS_TO_SUBMIT} days of the week that it started in`,
        whyEmpty: (evidence) =>
          evidence.pings === 0
            ? otherAppHint(app, evidence)
            : `of ${counted(evidence.pings, 'main ping')}, none had a subsessionStartDate in the week of its submission, or in one that ended up to ${DAYS_TO_SUBMIT} days before`,
        files: ({ name, rows }) => [
          csv(
            `churn/churn-${name}.by_activity.csv.gz`,
            [...COHORT_COLUMNS, 'n_profiles', 'usage_hours', 'sum_squared_usage_hours'],
            // As text, week -1 would be guarded like a formula.
            rows(cohorts).map(({ key, value }) =>
              Object.assign({}, key, value, key.current_week === '-1' ? { current_week: -1 } : {}),
            ),
            { portable: true },
          ),
        ],
      },
    ],
  })
}
