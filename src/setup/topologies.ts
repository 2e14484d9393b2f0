import { resolve } from 'node:path'
import { NORMALIZED_CHANNELS } from '../../topologies/firefox.js'
import { builtInTopologies, DEFAULT_SETTINGS, type Settings } from '../../topologies/index.js'
import { SOURCES } from '../../topologies/source.js'
import { inOneShape } from '../api/properties.js'
import { slipsIn } from '../api/slips.js'
import type { Topology } from '../api/topology.js'
import { metadataOf } from '../engine/metadata.js'
import { namesIn, validateTopology } from '../engine/validate.js'
import { type Configuration, shortDigest } from '../runtime/common/configuration.js'
import { PingmillError, UsageError } from '../util/errors.js'
import { readAllowedAddons } from './amo.js'
import { tableConfiguration } from './configuration.js'
import type { TableOptions } from './options.js'
import { readReleases } from './releases.js'
import { dependingOn, importTopologies, type LoadLibrary } from './topology-file.js'

/** What another thread makes the same topologies from. */
export interface Recipe {
  readonly settings: Settings
  readonly tables: readonly string[]
  /** Absolute paths. */
  readonly files: readonly string[]
  readonly digest: string
}

export interface Setup {
  /** The built-in ones, then the user's. */
  readonly topologies: readonly Topology[]
  readonly settings: Settings
  readonly configuration: Configuration
  /** Undefined if a topology was given as an object, which no other thread can have. */
  readonly recipe: Recipe | undefined
  /** What the tables will lack for want of a flag, or by a slip in a topology. */
  readonly notices: readonly string[]
}

/** On Kafka, the pings may be in the topic that a built-in table would have. */
interface PingTopic {
  readonly brokers?: unknown
  readonly appId?: string | undefined
  readonly topic?: string | undefined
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

async function topologiesOf(
  settings: Settings,
  { tables, topology: own = [], ...kafka }: Pick<TableOptions, 'tables' | 'topology'> & PingTopic,
  loadLibrary: LoadLibrary,
): Promise<Pick<Setup, 'topologies' | 'notices'>> {
  const builtIn = chosen(builtInTopologies(settings), tables).map((topology) => inOneShape('topology', topology))
  const firm = builtIn.filter(({ givesWay }) => !givesWay)
  const added: Topology[] = []
  for (const given of own) {
    const file = typeof given === 'string' ? await importTopologies(given, loadLibrary) : undefined
    for (const topology of file?.topologies ?? [given as Topology]) {
      validateTopology(topology, [...firm, ...added])
      added.push(file ? dependingOn(file.digest, topology) : topology)
    }
  }
  const notices: string[] = []
  const staying = builtIn.filter((topology) => {
    const isPingTopic = topology.givesWay && kafka.brokers && kafka.topic === `${kafka.appId}.${topology.name}`
    const taken = isPingTopic
      ? `topic ${kafka.topic}`
      : added.flatMap(namesIn).find((name) => namesIn(topology).includes(name))
    if (taken) notices.push(`You have your own ${taken}, so the built-in ${topology.name} is left out.`)
    return !taken
  })
  return { topologies: [...staying, ...added], notices }
}

/** The built-in ones follow from the settings. */
function digestOf(topologies: readonly Topology[]): string {
  return shortDigest(topologies.flatMap((each) => (each.builtIn ? [] : [metadataOf(each, null), each.fields])))
}

/** Refuses a file that has changed since the recipe was made. */
export async function topologiesFrom(recipe: Recipe, loadLibrary: LoadLibrary): Promise<readonly Topology[]> {
  const { topologies } = await topologiesOf(recipe.settings, { ...recipe, topology: recipe.files }, loadLibrary)
  if (digestOf(topologies) === recipe.digest) return topologies
  throw new PingmillError('a --topology file no longer gives what it gave at the start')
}

/** Reads the reference files and the user's topologies, and fails before any work if one cannot be used. */
export async function loadTopologies(options: TableOptions & PingTopic, loadLibrary: LoadLibrary): Promise<Setup> {
  const localeChannels = [...new Set((options.localeChannels ?? DEFAULT_SETTINGS.localeChannels).map(channelNamed))]
  const { source = DEFAULT_SETTINGS.source, app = DEFAULT_SETTINGS.app } = options
  const { minInstalls = DEFAULT_SETTINGS.minInstalls } = options
  if (!SOURCES.includes(source))
    throw new UsageError(`--source takes ${SOURCES.join(' or ')}; not ${JSON.stringify(source)}`)
  const amoNotices: string[] = []
  const [allowedAddons, dated] = await Promise.all([
    options.amo === undefined ? undefined : readAllowedAddons(options.amo, (notice) => amoNotices.push(notice)),
    options.releases === undefined ? undefined : readReleases(options.releases, app),
  ])
  const settings = { source, app, minInstalls, localeChannels, allowedAddons, releases: dated?.releases }

  const { topologies, notices: leftOut } = await topologiesOf(settings, options, loadLibrary)
  const { topology: own = [] } = options
  const tables = topologies.flatMap(({ name, builtIn }) => (builtIn ? name : []))
  const recipe = own.every((given) => typeof given === 'string')
    ? { settings, tables, files: own.map((file) => resolve(file)), digest: digestOf(topologies) }
    : undefined

  const runs = (name: string): boolean => options.tables?.includes(name) ?? true
  const notices = [
    ...leftOut,
    ...topologies.flatMap(slipsIn),
    ...amoNotices,
    ...(allowedAddons || !runs('top-addons') ? [] : ['Without --amo, every add-on counts in the locale tables.']),
    ...(runs('churn') ? (dated?.notices ?? ['Without --releases, start_version is unknown in the churn table.']) : []),
  ]
  return { topologies, settings, notices, recipe, configuration: tableConfiguration(options, settings, topologies) }
}
