import { createHash } from 'node:crypto'
import canonicalJson from 'fast-json-stable-stringify'
import type { AvroSchema } from '../api/schema.js'
import { isoTime } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import type { Codec } from '../state/avro.js'
import type { StoreReader } from '../state/store.js'
import { versionedCodec } from '../state/versioned.js'
import { PingmillError } from '../util/errors.js'
import { METADATA_KEY } from './keys.js'
import type { TopologyNames } from './topology-keys.js'

export interface TopologyMetadata {
  readonly name: string
  readonly reads: string
  readonly shape: string
  /** Null while the topology's states are contributing anew, so that a crash in between is noticed. */
  readonly settings: string | null
  /** For a topology that was added to existing state, the latest submission time read before it. */
  readonly since: number | null
  /** For one that came to read more kinds of ping, the latest submission time read before that. */
  readonly widenedAt: number | null
}

/** What is read back from the `shape` that `metadataOf` writes. Only a group table has `by`. */
export interface Shape {
  readonly unit: 'day' | 'week'
  readonly tables: readonly { readonly name: string; readonly carried: boolean; readonly by?: readonly string[] }[]
}

/** The topologies that a state was built with: schemas/catalog.avsc. */
export interface StateMetadata {
  readonly topologies: readonly TopologyMetadata[]
}

/** What it takes to go on from a state with the topologies of this start. */
export interface Adoption {
  /** The metadata to store while the stale topologies are recomputed. */
  readonly during: StateMetadata
  /** The topologies whose states must be swept as stale. */
  readonly stale: ReadonlySet<string>
  /** Those that were left out and hold no state, so that they are dropped. */
  readonly dropped: readonly TopologyMetadata[]
  /** The metadata to store once all that is done. */
  readonly after: StateMetadata
  /** What the user should be told. */
  readonly notices: readonly string[]
}

export interface Circumstances {
  /** Those of the topologies that are left out which hold state. */
  readonly holdingState?: ReadonlySet<string>
  /** For a state that is a share of an application: the application's, which says since when a new topology is fed. */
  readonly inForce?: StateMetadata | undefined
}

export const metadataCodec: Codec<StateMetadata> = versionedCodec('catalog')

function withoutDocs(schema: AvroSchema): unknown {
  return JSON.parse(JSON.stringify(schema), (key, member) => (key === 'doc' ? undefined : member))
}

export function metadataOf(topology: Topology, since: number | null): TopologyMetadata {
  const { name, period, per = 'client', carryOver, past, state, tables, dependsOn = null } = topology
  const tableShapes = tables.map((table) => ({
    name: table.name,
    carried: table.carried ?? false,
    ...(table.kind === 'group'
      ? { by: table.by, sums: table.sums, reach: table.reach, tallies: table.tallies }
      : { schema: withoutDocs(table.schema) }),
  }))
  return {
    name,
    reads: canonicalJson(topology.reads),
    shape: canonicalJson({
      unit: period.unit,
      per,
      carries: carryOver?.windows,
      past: past && withoutDocs(past.schema),
      state: withoutDocs(state),
      tables: tableShapes,
    }),
    settings: createHash('sha256').update(canonicalJson(dependsOn)).digest('hex'),
    since,
    widenedAt: null,
  }
}

export function shapeIn({ shape }: TopologyMetadata): Shape {
  return JSON.parse(shape)
}

export function namesOf(entry: TopologyMetadata): TopologyNames {
  return { topology: entry.name, tables: shapeIn(entry).tables.map(({ name }) => name) }
}

export async function storedMetadata(store: StoreReader): Promise<StateMetadata | undefined> {
  const [stored] = await store.getMany([METADATA_KEY])
  return stored && metadataCodec.decode(stored)
}

export function withoutTopology({ topologies, ...rest }: StateMetadata, topology: string): StateMetadata {
  return { ...rest, topologies: topologies.filter(({ name }) => name !== topology) }
}

export function withSince(
  { topologies, ...rest }: StateMetadata,
  topology: string,
  since: number | null,
): StateMetadata {
  return { ...rest, topologies: topologies.map((entry) => (entry.name === topology ? { ...entry, since } : entry)) }
}

/** `since`, for each topology that has one. */
export function addedIn({ topologies }: StateMetadata): Record<string, number> {
  return Object.fromEntries(topologies.flatMap(({ name, since }) => (since === null ? [] : [[name, since]])))
}

export function leftOutOf(stored: StateMetadata | undefined, topologies: readonly Topology[]): TopologyMetadata[] {
  return stored?.topologies.filter((entry) => !topologies.some(({ name }) => name === entry.name)) ?? []
}

/** A built-in topology may have learnt to read more kinds of ping, which changes the meaning of no stored state. */
export function readsAsBefore(stored: TopologyMetadata, { reads, builtIn }: Topology): boolean {
  if (!builtIn) return stored.reads === canonicalJson(reads)
  const kinds = new Set(reads.map((kind) => canonicalJson(kind)))
  return JSON.parse(stored.reads).every((kind: unknown) => kinds.has(canonicalJson(kind)))
}

export function isCompatible(stored: TopologyMetadata, topology: Topology): boolean {
  return readsAsBefore(stored, topology) && stored.shape === metadataOf(topology, null).shape
}

/** The stored topology of a user's that has the name of a built-in one that gives way, or of its table. */
export function storedRivalOf(topology: Topology, stored: StateMetadata | undefined): string | undefined {
  if (!topology.givesWay) return undefined
  const { name, shape } = metadataOf(topology, null)
  const isRival = (entry: TopologyMetadata): boolean =>
    entry.name === name ? entry.shape !== shape : namesOf(entry).tables.includes(name)
  return stored?.topologies.find(isRival)?.name
}

/** Refuses a topology that would read its stored state with another meaning. */
export function assertCompatible(stored: TopologyMetadata, topology: Topology): void {
  const { name } = stored
  const wanted = metadataOf(topology, null)
  const otherwise = `recompute it with "pingmill rebuild ${name}"`
  if (!readsAsBefore(stored, topology)) {
    // Those two flags change several built-in topologies at once, and a rebuild takes one.
    const [flag, cure] = topology.builtIn
      ? ['--source', 'start a new --state, on Kafka with a new --app-id']
      : ['--topology', otherwise]
    throw new PingmillError(
      `topology ${name} was built from ${stored.reads} and would now read ${wanted.reads}; give the same --app and ${flag} as before, or ${cure}`,
    )
  }
  if (stored.shape !== wanted.shape) {
    throw new PingmillError(
      `the period, state schema or tables of topology ${name} are not those that the state was built with; undo the change, or ${otherwise}`,
    )
  }
}

/**
 * Compares the topologies of this start with those of the last, and refuses a change that would mix two meanings.
 * `latest` is the latest submission time read so far, or null if there has been no ping.
 */
export function reconcileTopologies(
  stored: StateMetadata | undefined,
  topologies: readonly Topology[],
  latest: number | null,
  { holdingState, inForce }: Circumstances = {},
): Adoption {
  const known = new Map(stored?.topologies.map((entry) => [entry.name, entry]))
  const wanted = topologies.map((topology) => {
    const before = known.get(topology.name) ?? inForce?.topologies.find(({ name }) => name === topology.name)
    const entry = metadataOf(topology, before ? before.since : latest)
    return { ...entry, widenedAt: before && before.reads !== entry.reads ? latest : (before?.widenedAt ?? null) }
  })
  if (latest === null) known.clear()
  for (const topology of topologies) {
    const rival = latest === null ? undefined : storedRivalOf(topology, stored)
    if (rival) {
      throw new PingmillError(
        `the state holds your topology ${rival}, which comes before the built-in ${topology.name}; give it again in --topology, or remove it with "pingmill drop ${rival}"`,
      )
    }
    const entry = known.get(topology.name)
    if (entry) assertCompatible(entry, topology)
  }
  const dropped = leftOutOf(stored, topologies)
  const needed = dropped.find(({ name }) => holdingState?.has(name))
  if (needed) {
    const { name } = needed
    throw new PingmillError(
      `the state holds topology ${name}, which would miss pings and deletion requests; give it again in --topology or --tables, or remove it with "pingmill drop ${name}"`,
    )
  }

  const stale = new Set<string>()
  const notices = dropped.map(({ name }) => `Topology ${name} was left out and holds no state, so it is dropped.`)
  for (const { name, reads, settings, since } of wanted) {
    if (known.has(name) && known.get(name)?.reads !== reads) {
      notices.push(
        `Topology ${name} now reads more kinds of ping, and counts those read from now on. To add the earlier ones, stop and run "pingmill rebuild ${name}".`,
      )
    }
    if (known.has(name) && known.get(name)?.settings !== settings) {
      stale.add(name)
      const why = known.get(name)?.settings
        ? `The settings or the code of ${name} have changed`
        : `A restore or an earlier start has left ${name} unfinished`
      notices.push(`${why}, so its tables are being recomputed from the stored state. No ping is folded again.`)
    } else if (!known.has(name) && since !== null) {
      const time = isoTime(since)
      notices.push(
        `Topology ${name} is new to this state, so it counts only pings read from now on; those read so far reach ${time}. To backfill it, stop and run "pingmill rebuild ${name}".`,
      )
    }
  }
  const during = wanted.map((entry) => (stale.has(entry.name) ? { ...entry, settings: null } : entry))
  return { during: { topologies: during }, stale, dropped, after: { topologies: wanted }, notices }
}
