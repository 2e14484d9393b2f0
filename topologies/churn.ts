// Churn cohorts: how many of the profiles made in one week are still active in each later week, and for how long.
import {
  bundledSchema,
  clientTable,
  counted,
  csv,
  type Day,
  defineTopology,
  groupTable,
  isoDate,
  sundayOnOrBefore,
  type Topology,
  times,
  type Window,
  weeks,
} from '../src/api/index.js'
import { DAYS_TO_SUBMIT, type NewestPing, WEEK_READINGS } from './client-week.js'
import { desktopPings } from './desktop.js'
import { type ReleaseDates, startVersion, versionsInForce } from './releases.js'
import type { DesktopSettings } from './source.js'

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

const period = weeks({ openFor: DAYS_TO_SUBMIT })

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

export function churn(settings: DesktopSettings & { readonly releases?: readonly ReleaseDates[] }): Topology {
  const { source, releases } = settings
  const inForce = releases && versionsInForce(releases)
  const pings = desktopPings(settings, 'baseline', 'metrics')
  const { weekOf, ...reading } = WEEK_READINGS[source]

  const placed = (state: unknown, week: Window): { cohort: Cohort; seconds: number } | null => {
    const active = weekOf(state)
    if (!active) return null
    const cohort = cohortOf(active.newest, week, inForce)
    return { cohort, seconds: cohort === UNKNOWN_COHORT ? 0 : active.seconds }
  }

  const cohorts = groupTable({
    name: 'churn',
    by: COHORT_COLUMNS,
    sums: ['clients', 'seconds', 'squaredSeconds'],
    contributes(state: unknown, week) {
      const client = placed(state, week)
      if (!client) return []
      const { cohort, seconds } = client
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
    record(state: unknown, week) {
      const client = placed(state, week)
      return client && { seconds: client.seconds, ...client.cohort }
    },
    schema: bundledSchema('client-weeks'),
  })

  return defineTopology({
    name: 'churn',
    reads: pings.reads,
    period,
    ...reading,
    tables: [cohorts, clientWeeks],
    dependsOn: releases,
    outputs: [
      {
        name: 'churn',
        period,
        reads: [cohorts],
        // A file that format 1 wrote is encoded once more, as its rows may be in an order that Polars fails on.
        dependsOn: { portable: true },
        whenEmpty: `no ${pings.name} was submitted within ${DAYS_TO_SUBMIT} days of the week that it started in`,
        whyEmpty: (evidence) =>
          source === 'glean' || evidence.pings === 0
            ? pings.hint(evidence)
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
