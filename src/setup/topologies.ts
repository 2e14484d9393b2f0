import { NORMALIZED_CHANNELS } from '../../topologies/firefox.js'
import { builtInTopologies, DEFAULT_SETTINGS, type Settings } from '../../topologies/index.js'
import type { Topology } from '../api/topology.js'
import { validateTopology } from '../engine/validate.js'
import type { Configuration } from '../runtime/common/configuration.js'
import { UsageError } from '../util/errors.js'
import { readAllowedAddons } from './amo.js'
import { tableConfiguration } from './configuration.js'
import type { TableOptions } from './options.js'
import { readReleases } from './reference-data.js'
import type { LoadLibrary } from './topology-file.js'
import { dependingOn, importTopologies } from './topology-file.js'

export interface Setup {
  /** The built-in ones, then the user's. */
  readonly topologies: readonly Topology[]
  readonly settings: Settings
  readonly configuration: Configuration
  /** What the tables will lack for want of a flag. */
  readonly notices: readonly string[]
}

function channelNamed(name: string): string {
  const channel = NORMALIZED_CHANNELS.find((known) => known.toLowerCase() === name.toLowerCase())
  if (channel) return channel
  throw new UsageError(`--locale-channels takes any of ${NORMALIZED_CHANNELS.join(', ')}; not ${JSON.stringify(name)}`)
}

function chosen(all: Topology[], names: readonly string[] | undefined): Topology[] {
  const known = all.map(({ name }) => name)
  const unknown = names?.find((name) => !known.includes(name))
  if (unknown !== undefined)
    throw new UsageError(`--tables takes any of ${known.join(', ')}; not ${JSON.stringify(unknown)}`)
  return all.filter(({ name }) => names?.includes(name) ?? true)
}

/** Reads the reference files and the user's topologies, and fails before any work if one cannot be used. */
export async function loadTopologies(options: TableOptions, loadLibrary: LoadLibrary): Promise<Setup> {
  const localeChannels = [...new Set((options.localeChannels ?? DEFAULT_SETTINGS.localeChannels).map(channelNamed))]
  const { app = DEFAULT_SETTINGS.app, minInstalls = DEFAULT_SETTINGS.minInstalls } = options
  const amoNotices: string[] = []
  const [allowedAddons, history] = await Promise.all([
    options.amo === undefined ? undefined : readAllowedAddons(options.amo, (notice) => amoNotices.push(notice)),
    options.releases === undefined ? undefined : readReleases(options.releases, app),
  ])
  const settings = { app, minInstalls, localeChannels, allowedAddons, releases: history?.releases }

  const topologies = chosen(builtInTopologies(settings), options.tables)
  for (const given of options.topology ?? []) {
    const file = typeof given === 'string' ? await importTopologies(given, loadLibrary) : undefined
    for (const topology of file?.topologies ?? [given as Topology]) {
      validateTopology(topology, topologies)
      topologies.push(file ? dependingOn(file.digest, topology) : topology)
    }
  }

  const runs = (name: string): boolean => options.tables?.includes(name) ?? true
  const notices = [
    ...amoNotices,
    ...(allowedAddons || !runs('top-addons') ? [] : ['Without --amo, every add-on counts in the locale tables.']),
    ...(runs('churn')
      ? (history?.notices ?? ['Without --releases, start_version is unknown in the churn table.'])
      : []),
  ]
  return { topologies, settings, notices, configuration: tableConfiguration(options, settings, topologies) }
}
