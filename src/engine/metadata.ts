import { createHash } from 'node:crypto'
import canonicalJson from 'fast-json-stable-stringify'
import type { AvroSchema } from '../api/schema.js'
import type { Topology } from '../api/topology.js'
import type { Codec } from '../state/avro.js'
import { versionedCodec } from '../state/versioned.js'
import { PingmillError } from '../util/errors.js'

export interface TopologyMetadata {
  readonly name: string
  readonly reads: string
  readonly shape: string
  /** Null while the topology's states are contributing anew, so that a crash in between is noticed. */
  readonly settings: string | null
  /** For a topology that was added to existing state, the latest submission time read before it. */
  readonly since: number | null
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
  /** The metadata to store once they have been. */
  readonly after: StateMetadata
  /** What the user should be told. */
  readonly notices: readonly string[]
}

export const metadataCodec: Codec<StateMetadata> = versionedCodec('catalog')

function withoutDocs(schema: AvroSchema): unknown {
  return JSON.parse(JSON.stringify(schema), (key, member) => (key === 'doc' ? undefined : member))
}

function entryFor(topology: Topology, since: number | null): TopologyMetadata {
  const { name, period, per = 'client', carryOver, state, tables, dependsOn = null } = topology
  const tableShapes = tables.map((table) => ({
    name: table.name,
    carried: table.carried ?? false,
    ...(table.kind === 'group' ? { by: table.by, sums: table.sums } : { schema: withoutDocs(table.schema) }),
  }))
  return {
    name,
    reads: canonicalJson(topology.reads),
    shape: canonicalJson({
      unit: period.unit,
      per,
      carries: carryOver?.windows,
      state: withoutDocs(state),
      tables: tableShapes,
    }),
    settings: createHash('sha256').update(canonicalJson(dependsOn)).digest('hex'),
    since,
  }
}

function assertCompatible(stored: TopologyMetadata, wanted: TopologyMetadata | undefined): void {
  const { name } = stored
  if (!wanted) {
    throw new PingmillError(
      `the state holds topology ${name}, which would miss pings and deletion requests; give its --topology file again, or start a new state`,
    )
  }
  if (stored.reads !== wanted.reads) {
    throw new PingmillError(
      `topology ${name} was built from ${stored.reads} and would now read ${wanted.reads}; give the same --app and --topology as before, or start a new state`,
    )
  }
  if (stored.shape !== wanted.shape) {
    throw new PingmillError(
      `the period, state schema or tables of topology ${name} are not those that the state was built with; undo the change, or start a new state`,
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
): Adoption {
  const known = new Map(stored?.topologies.map((entry) => [entry.name, entry]))
  const wanted = topologies.map((topology) => {
    const before = known.get(topology.name)
    return entryFor(topology, before ? before.since : latest)
  })
  if (latest === null) known.clear()
  for (const entry of known.values())
    assertCompatible(
      entry,
      wanted.find(({ name }) => name === entry.name),
    )

  const stale = new Set<string>()
  const notices: string[] = []
  for (const { name, settings, since } of wanted) {
    if (known.has(name) && known.get(name)?.settings !== settings) {
      stale.add(name)
      notices.push(`The settings of ${name} have changed, so its tables are being recomputed from the stored state.`)
    } else if (!known.has(name) && since !== null) {
      const time = new Date(Math.floor(since / 1000)).toISOString()
      notices.push(
        `Topology ${name} is new to this state, so it counts only pings read from now on; those read so far reach ${time}. To backfill it, run or replay the input into a new state.`,
      )
    }
  }
  const during = wanted.map((entry) => (stale.has(entry.name) ? { ...entry, settings: null } : entry))
  return { during: { topologies: during }, stale, after: { topologies: wanted }, notices }
}
