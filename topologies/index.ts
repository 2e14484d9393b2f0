import type { Topology } from '../src/api/index.js'
import { activeUsers } from './active-users.js'
import { addonAggregates } from './addon-aggregates.js'
import { addonUsage } from './addon-usage.js'
import { androidClients } from './android-clients.js'
import { churn } from './churn.js'
import { whyIgnored } from './desktop.js'
import { events } from './events.js'
import type { ReleaseDates } from './releases.js'
import { retention } from './retention.js'
import { type TopAddonsSettings, topAddons } from './top-addons.js'

export interface Settings extends TopAddonsSettings {
  /** Without them, `start_version` is `unknown`. */
  readonly releases?: readonly ReleaseDates[]
}

export const DEFAULT_SETTINGS: Settings = {
  source: 'legacy',
  app: 'Firefox',
  localeChannels: ['release'],
  minInstalls: 2000,
}

export function builtInTopologies(settings: Settings = DEFAULT_SETTINGS): Topology[] {
  const ofDesktop = [churn(settings), topAddons(settings), addonAggregates(settings)].map((topology) => ({
    ...topology,
    whyIgnored: (label: string) => whyIgnored(settings, label),
  }))
  const ofUsage = [activeUsers, retention, addonUsage, events].map((topologyFor) => ({
    ...topologyFor(settings),
    givesWay: true,
  }))
  return [...ofDesktop, androidClients, ...ofUsage].map((topology) => ({ ...topology, builtIn: true }))
}
