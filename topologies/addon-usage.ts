// How many desktop clients had each version of each add-on, day by day.
// `summarize` with `newest` can say the same, but takes about twice as long over a table that every ping feeds.
import { bundledSchema, days, defineTopology, field, groupTable, type Ping, type Topology } from '../src/api/index.js'
import { desktopPings, type Reading } from './desktop.js'
import { ACTIVE_ADDONS, extensionFields, isEnabledExtension } from './firefox.js'
import * as glean from './glean.js'
import type { DesktopSettings, Source } from './source.js'
import { isBefore, type Submission } from './usage-ping.js'
import { weeklyCsv } from './weekly-csv.js'

const COLUMNS = ['submission_date', 'addon_id', 'version', 'name', 'n_clients']

const addon = { ...extensionFields, name: field.text('name'), version: field.text('version') }

const legacyFields = {
  listsAddons: field.exists(ACTIVE_ADDONS),
  addons: field.entries(ACTIVE_ADDONS, field.object('', addon)),
}
type AddonsPing = Ping<typeof legacyFields>

const gleanFields = {
  listsAddons: glean.listsAddons,
  addons: glean.activeAddons({ ...addon, type: field.text('addonType') }),
}

interface NewestList extends Submission {
  readonly extensions: Record<'addon_id' | 'version' | 'name', string>[]
}

function fold(kept: NewestList | undefined, ping: AddonsPing): NewestList {
  if (kept && isBefore(ping, kept)) return kept
  const extensions: NewestList['extensions'] = []
  for (const { 0: id, 1: addon } of ping.addons) {
    if (isEnabledExtension(addon))
      extensions.push({ addon_id: id, version: addon.version ?? 'unknown', name: addon.name ?? id })
  }
  return { submitted: ping.submitted, documentId: ping.documentId, extensions }
}

const READINGS: Record<Source, Reading<NewestList>> = {
  legacy: { fields: legacyFields, fold },
  glean: {
    fields: gleanFields,
    fold: (kept, ping: Ping<typeof gleanFields>) => fold(kept, { ...ping, addons: glean.byId(ping.addons) }),
  },
}

const table = groupTable({
  name: 'addon-usage',
  by: ['addon_id', 'version'],
  sums: ['n_clients'],
  tallies: { names: 'commonest' },
  contributes: ({ extensions }: NewestList) =>
    extensions.map((extension) => [extension, { n_clients: 1 }, { names: [[extension.name, 1]] }] as const),
  value: ({ n_clients }, { names }) => ({ name: names[0]?.[0] ?? '', n_clients }),
  schema: bundledSchema('addon-usage'),
  description: {
    about: "The enabled extensions in each desktop client's newest ping of the day.",
    columns: { n_clients: { kind: 'distinct', addsUpOver: ['version'], about: 'clients that had it' } },
  },
})

export function addonUsage(settings: DesktopSettings): Topology {
  const { reads, name, hint } = desktopPings(settings, 'addons')
  return defineTopology({
    name: 'addon-usage',
    reads,
    period: days(),
    windows: ({ listsAddons, day }) => (listsAddons ? [day] : []),
    state: bundledSchema('addon-usage-state'),
    ...READINGS[settings.source],
    tables: [table],
    storesNoContributions: true,
    outputs: [{ ...weeklyCsv(table, COLUMNS, `there was no ${name} with an enabled extension`), whyEmpty: hint }],
  })
}
