// Top add-ons by locale, from the profile of every client heard from in the last 26 weeks.
import {
  bundledSchema,
  clientTable,
  DUMP_2014,
  defineTopology,
  groupTable,
  json,
  type OutputFile,
  type Row,
  type Rows,
  type Topology,
  weeks,
} from '../src/api/index.js'
import { desktopPings } from './desktop.js'
import { hasLocale, type LocaleRules, whyNoLocales } from './empty-locales.js'
import { fresher, PROFILE_READINGS, type Profile } from './profile.js'
import type { DesktopSettings } from './source.js'

const WEEKS_THAT_A_PROFILE_COUNTS = 26

export interface TopAddonsSettings extends LocaleRules, DesktopSettings {}

interface Ranking {
  readonly locale: string
  readonly total: number
  /** By installs, then by id. */
  readonly addons: readonly (readonly [id: string, installs: number])[]
}

export const clientProfiles = clientTable({
  name: 'client-profiles',
  carried: true,
  record: ({ channel, locale, addons }: Profile) => ({
    channel,
    locale,
    addons: addons.map(({ id, name, sideLoaded }) => ({ id, name, foreign_install: sideLoaded })),
  }),
  schema: bundledSchema('client-profiles'),
})

/** A week has files only if a ping other than a dump line was submitted in it. */
const reportingClients = groupTable({
  name: 'reporting-clients',
  by: [],
  sums: ['n_clients'],
  contributes: ({ fromDump }: Profile) => (fromDump ? [] : [[{}, { n_clients: 1 }]]),
  value: ({ n_clients }) => ({ n_clients: Number(n_clients) }),
  schema: bundledSchema('reporting-clients'),
})

type Installs = Rows<Row<{ locale: string; addon_id: string }, { installs: number }>>

function rankings(installs: Installs): Rows<Ranking> {
  return installs
    .runsOf(({ key }) => key.locale)
    .map(([locale, rows]) => ({
      locale,
      total: rows.reduce((sum, { value }) => sum + value.installs, 0),
      // The rows come in order of id, and the sort is stable.
      addons: rows.map(({ key, value }) => [key.addon_id, value.installs] as const).sort((a, b) => b[1] - a[1]),
    }))
}

/** The total at rank ceil(n / 4) of the n locales, ascending. */
async function lowerQuartile(locales: Rows<Ranking>): Promise<number> {
  const localesWithTotal = new Map<number, number>()
  let count = 0
  await locales.forEach(({ total }) => {
    localesWithTotal.set(total, (localesWithTotal.get(total) ?? 0) + 1)
    count++
  })
  let rank = 0
  for (const [total, sharing] of [...localesWithTotal].sort((a, b) => a[0] - b[0])) {
    rank += sharing
    if (rank >= count / 4) return total
  }
  return 0
}

/** The most installs that a locale has in a week with files. */
async function largestTotal(installs: Installs, reporting: Rows<Row>): Promise<number> {
  const weeks = new Set(await reporting.map(({ window }) => window).toArray())
  let largest = 0
  await installs
    .filter(({ window }) => weeks.has(window))
    .runsOf(({ window, key }) => `${window} ${key.locale}`)
    .forEach(([, rows]) => {
      const total = rows.reduce((sum, { value }) => sum + value.installs, 0)
      largest = Math.max(largest, total)
    })
  return largest
}

function localeFiles(week: string, locales: Rows<Ranking>): OutputFile[] {
  return [
    json(
      `locale/${week}/top_addons_by_locale.json`,
      locales.map(({ locale, addons }) => [
        locale,
        Object.fromEntries(addons.map(([id, n]) => [id, n / addons[0][1]])),
      ]),
    ),
    json(
      `locale/${week}/top10_dict.json`,
      locales.map(({ locale, addons, total }) => [locale, addons.slice(0, 10).map(([id, n]) => [id, n / total])]),
    ),
  ]
}

export function topAddons(settings: TopAddonsSettings): Topology {
  const { source, localeChannels, minInstalls, allowedAddons } = settings
  const pings = desktopPings(settings, 'addons')
  const allowed = (installs: Installs): Installs =>
    installs.filter(({ key }) => allowedAddons?.has(key.addon_id) ?? true)
  const localeAddons = groupTable({
    name: 'locale-addons',
    carried: true,
    by: ['locale', 'addon_id'],
    sums: ['installs'],
    contributes({ channel, locale, addons }: Profile) {
      if (channel === null || !localeChannels.includes(channel) || !hasLocale(locale)) return []
      return addons.filter(({ vetted }) => vetted).map(({ id }) => [{ locale, addon_id: id }, { installs: 1 }])
    },
    value: ({ installs }) => ({ installs: Number(installs) }),
    schema: bundledSchema('locale-addons'),
  })

  return defineTopology({
    name: 'top-addons',
    reads: [...pings.reads, { type: DUMP_2014 }],
    period: weeks(),
    state: bundledSchema('top-addons-state'),
    ...PROFILE_READINGS[source],
    carryOver: { windows: WEEKS_THAT_A_PROFILE_COUNTS, prefer: fresher },
    tables: [localeAddons, reportingClients, clientProfiles],
    dependsOn: localeChannels.toSorted(),
    outputs: [
      {
        name: 'locale',
        period: weeks(),
        reads: [localeAddons, reportingClients],
        dependsOn: { minInstalls, allowed: allowedAddons && [...allowedAddons].sort() },
        whenEmpty: `there was no ${pings.name}`,
        async whyEmpty(evidence) {
          const largest = await largestTotal(allowed(evidence.rows(localeAddons)), evidence.rows(reportingClients))
          return (await whyNoLocales(settings, largest, evidence.states)) ?? pings.hint(evidence)
        },
        async files({ name, rows }) {
          if ((await rows(reportingClients).toArray()).length === 0) return []
          const locales = rankings(allowed(rows(localeAddons)))
          const threshold = Math.max(minInstalls, await lowerQuartile(locales))
          return localeFiles(
            name,
            locales.filter(({ total }) => total >= threshold),
          )
        },
      },
    ],
  })
}
