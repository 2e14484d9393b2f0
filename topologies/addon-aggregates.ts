// Add-on aggregates: each client's add-ons by day, and the three goals that they are kept to track.
import {
  bundledSchema,
  clientTable,
  counted,
  csv,
  type Day,
  days,
  defineTopology,
  groupTable,
  isoDate,
  type OutputFile,
  parquet,
  type Topology,
  type WindowView,
  weeks,
} from '../src/api/index.js'
import { ADDON_DAY_READINGS, type AddonDay, type ChannelDay, knownDay } from './addon-day.js'
import { desktopPings } from './desktop.js'
import type { DesktopSettings } from './source.js'

const DAYS_THAT_A_PROFILE_IS_NEW = 14

const OKR_COLUMNS = [
  'submission_date',
  'normalized_channel',
  'n_clients',
  'n_self_install_clients',
  'addons_per_profile',
  'n_new_clients',
  'n_new_self_install_clients',
  'n_custom_theme_clients',
]

const AGGREGATE_COLUMNS = {
  normalized_channel: 'string',
  client_id: 'string',
  foreign_install: 'boolean',
  count: 'int64',
  user_type: 'int64',
  profile_creation_date: 'int64?',
  min_install_day: 'int32?',
  has_custom_theme: 'int64',
  n_custom_theme_clients: 'int32',
  n_clients: 'int32',
} as const

interface AddonRow {
  readonly normalized_channel: string
  readonly foreign_install: boolean
  readonly count: number
  readonly user_type: number
  readonly profile_creation_date: number | null
  readonly min_install_day: number | null
  readonly has_custom_theme: number
}

function addonRow(day: AddonDay, own: ChannelDay, sideLoaded: boolean): AddonRow {
  return {
    normalized_channel: own.channel,
    foreign_install: sideLoaded,
    count: (sideLoaded ? own.sideLoaded : own.selfInstalled).length,
    user_type: Math.sign(own.sideLoaded.length) - Math.sign(own.selfInstalled.length),
    profile_creation_date: day.creationDay,
    min_install_day: knownDay(day.firstInstallDay),
    has_custom_theme: Number(own.customTheme) - Number(own.defaultTheme),
  }
}

const aggregates = clientTable({
  name: 'addon-aggregates',
  record(day: AddonDay) {
    const rows: AddonRow[] = []
    for (const own of day.channels) {
      if (own.selfInstalled.length > 0) rows.push(addonRow(day, own, false))
      if (own.sideLoaded.length > 0) rows.push(addonRow(day, own, true))
    }
    return rows.length > 0 ? { rows } : null
  },
  schema: bundledSchema('addon-aggregates'),
})

function isNew({ creationDay }: AddonDay, today: Day): boolean {
  return creationDay !== null && today >= creationDay && today < creationDay + DAYS_THAT_A_PROFILE_IS_NEW
}

const okrs = groupTable({
  name: 'addon-okrs',
  by: ['normalized_channel'],
  sums: ['clients', 'installers', 'addons', 'newClients', 'newInstallers', 'themed'],
  contributes: (day: AddonDay, today) =>
    day.channels.map(({ channel, selfInstalled, sideLoaded, customTheme }) => [
      { normalized_channel: channel },
      {
        clients: 1,
        installers: Number(selfInstalled.length > 0),
        addons: selfInstalled.length + sideLoaded.length,
        newClients: Number(isNew(day, today)),
        newInstallers: Number(isNew(day, today) && selfInstalled.length > 0),
        themed: Number(customTheme),
      },
    ]),
  value: (sums) => ({
    n_clients: Number(sums.clients),
    n_self_install_clients: Number(sums.installers),
    addons_per_profile: Number(sums.addons) / Number(sums.clients),
    n_new_clients: Number(sums.newClients),
    n_new_self_install_clients: Number(sums.newInstallers),
    n_custom_theme_clients: Number(sums.themed),
  }),
  schema: bundledSchema('addon-okrs'),
})

async function aggregateFiles({ name, rows }: WindowView): Promise<OutputFile[]> {
  const totals = new Map((await rows(okrs).toArray()).map(({ key, value }) => [key.normalized_channel, value]))
  const withTotals = rows(aggregates).flatMap(({ key, value }) =>
    value.rows.map((row) => ({
      client_id: key.client_id,
      n_custom_theme_clients: totals.get(row.normalized_channel)?.n_custom_theme_clients ?? 0,
      n_clients: totals.get(row.normalized_channel)?.n_clients ?? 0,
      ...row,
    })),
  )
  return [parquet(`addon_aggregates/v1/submission_date_s3=${name}`, AGGREGATE_COLUMNS, withTotals)]
}

function okrFiles({ name, rows }: WindowView): OutputFile[] {
  const goals = rows(okrs).map(({ window, key, value }) => ({ submission_date: isoDate(window), ...key, ...value }))
  return [csv(`addon_okrs/addon-okrs-${name}.csv`, OKR_COLUMNS, goals)]
}

export function addonAggregates(settings: DesktopSettings): Topology {
  const pings = desktopPings(settings, 'addons')
  return defineTopology({
    name: 'addon-aggregates',
    reads: pings.reads,
    period: days(),
    state: bundledSchema('addon-aggregates-state'),
    ...ADDON_DAY_READINGS[settings.source],
    tables: [aggregates, okrs],
    storesNoContributions: true,
    outputs: [
      {
        name: 'addon_aggregates',
        period: days(),
        reads: [aggregates, okrs],
        whenEmpty: `there was no ${pings.name}`,
        async whyEmpty(evidence) {
          let clients = 0
          await evidence.rows(okrs).forEach(({ value }) => {
            clients = Math.max(clients, value.n_clients)
          })
          if (clients === 0) return pings.hint(evidence)
          return `of up to ${counted(clients, 'client')} a day, none had an add-on whose isSystem, userDisabled and appDisabled were all false`
        },
        files: aggregateFiles,
      },
      {
        name: 'addon_okrs',
        period: weeks(),
        reads: [okrs],
        whenEmpty: `there was no ${pings.name}`,
        whyEmpty: pings.hint,
        files: okrFiles,
      },
    ],
  })
}
