// How many desktop clients had each version of each add-on, day by day.
import { clients, commonest, computed, each, field, summarize, type Topology } from '../src/api/index.js'
import { desktopPings } from './desktop.js'
import { ACTIVE_ADDONS, extensionFields, isEnabledExtension } from './firefox.js'
import * as glean from './glean.js'
import type { DesktopSettings } from './source.js'
import { weeklyCsv } from './weekly-csv.js'

const COLUMNS = ['submission_date', 'addon_id', 'version', 'name', 'n_clients']

const details = { ...extensionFields, name: field.text('name'), version: field.text('version') }

const LISTS = {
  legacy: {
    exists: field.exists(ACTIVE_ADDONS),
    addons: field.entries(ACTIVE_ADDONS, field.object('', details)),
  },
  glean: {
    exists: glean.listsAddons,
    addons: computed(glean.activeAddons({ ...details, type: field.text('addonType') }), glean.byId),
  },
}

export function addonUsage(settings: DesktopSettings): Topology {
  const { reads, name, hint } = desktopPings(settings, 'addons')
  const { exists, addons } = LISTS[settings.source]
  const addon = each(computed(addons, (all) => all.filter(([, each]) => isEnabledExtension(each))))
  const topology = summarize({
    name: 'addon-usage',
    about: "The enabled extensions in each desktop client's newest ping of the day.",
    reads,
    where: computed(exists, Boolean),
    newest: true,
    by: { addon_id: computed(addon, ([id]) => id), version: computed(addon, ([, { version }]) => version) },
    measures: {
      name: commonest(computed(addon, ([id, { name }]) => name ?? id)),
      n_clients: clients({ about: 'clients that had it' }),
    },
    file: 'none',
  })
  const output = weeklyCsv(topology.tables[0], COLUMNS, `there was no ${name} with an enabled extension`)
  return { ...topology, outputs: [{ ...output, whyEmpty: hint }] }
}
