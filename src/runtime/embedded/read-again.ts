// An input is marked as read even where its records were ignored. Here that mark is taken back when they may count after all.

import canonicalJson from 'fast-json-stable-stringify'
import { hyphenated, namespaceOf, type PingKind } from '../../api/ping.js'
import type { Topology } from '../../api/topology.js'
import { NEVER } from '../../engine/expiry.js'
import { METADATA_KEY } from '../../engine/keys.js'
import { metadataCodec, metadataOf, readsAsBefore, type TopologyMetadata } from '../../engine/metadata.js'
import { under } from '../../state/keys.js'
import type { Change, Store } from '../../state/store.js'
import { TableView } from '../../tasks/table-view.js'
import type { TaskContext } from '../../tasks/task.js'
import { POSITIONS_KEY, type Progress, positionKey, SHUFFLE_LOG_KEY } from './keys.js'

function overlap(a: PingKind, b: PingKind): boolean {
  const isOfBoth = a.app === undefined || b.app === undefined || namespaceOf(a.app) === namespaceOf(b.app)
  return (
    isOfBoth && hyphenated(a.type) === hyphenated(b.type) && (a.format ?? 'telemetry') === (b.format ?? 'telemetry')
  )
}

/** The changed topologies must hold nothing, and their new kinds of ping must not be dropped as duplicates or as late. */
async function losesNothing(
  store: Store,
  { sealedThrough }: Progress,
  stored: readonly TopologyMetadata[],
  changed: readonly Topology[],
): Promise<boolean> {
  if (changed.length === 0 || sealedThrough > NEVER || (await store.get(SHUFFLE_LOG_KEY))) return false
  const before = new Map(stored.map(({ name, reads }): [string, PingKind[]] => [name, JSON.parse(reads)]))
  const wereRead = [...before.values()].flat()
  for (const topology of changed) {
    // Another --source changes the shape of a state too, which is refused.
    if (!stored.some(({ name, shape }) => name === topology.name && shape === metadataOf(topology, null).shape))
      return false
    const kept = before.get(topology.name)?.map((kind) => canonicalJson(kind))
    const added = topology.reads.filter((kind) => !kept?.includes(canonicalJson(kind)))
    if (added.some((kind) => wereRead.some((other) => overlap(kind, other)))) return false
    if ((await new TableView(store, [topology]).windows(topology)).size > 0) return false
  }
  return true
}

/** Forgets every position if the topologies now read other pings, and the state can take them as if it always had. */
export async function readAgainIfReadsChanged(
  store: Store,
  progress: Progress,
  { topologies, problems }: TaskContext,
): Promise<void> {
  const bytes = await store.get(METADATA_KEY)
  if (!bytes) return
  const metadata = metadataCodec.decode(bytes)
  const storedReads = new Map(metadata.topologies.map(({ name, reads }) => [name, reads]))
  const different = topologies.filter(({ name, reads }) => storedReads.get(name) !== canonicalJson(reads))
  const hasAcceptedNothing = progress.latest === NEVER
  const changed = different.filter((topology) =>
    metadata.topologies.some((entry) => entry.name === topology.name && !readsAsBefore(entry, topology)),
  )
  if (
    hasAcceptedNothing ? different.length === 0 : !(await losesNothing(store, progress, metadata.topologies, changed))
  )
    return

  const entries = metadata.topologies.map((entry) => {
    const reads = (hasAcceptedNothing ? different : changed).find(({ name }) => name === entry.name)?.reads
    return reads ? { ...entry, reads: canonicalJson(reads) } : entry
  })
  const changes: Change[] = [[METADATA_KEY, metadataCodec.encode({ ...metadata, topologies: entries })]]
  for await (const keys of store.scanKeys(under(POSITIONS_KEY))) for (const key of keys) changes.push([key, null])
  await store.write(changes, { sync: true })
  if (changes.length > 1)
    problems.tell('info', 'The tables now read pings that this state ignored, so its inputs are read from their start.')
}

/** Remembers where inputs stood before a job, so that one which understood nothing can leave them unread. */
export class StartingPositions {
  readonly #store: Store
  readonly #before = new Map<string, Buffer | null>()

  constructor(store: Store) {
    this.#store = store
  }

  /** Call it before the sources' new positions are committed. */
  async note(sources: readonly string[]): Promise<void> {
    const keys = [...new Set(sources.map(positionKey))].filter((key) => !this.#before.has(key))
    for (const [at, position] of (await this.#store.getMany(keys)).entries())
      this.#before.set(keys[at], position ?? null)
  }

  restore(): Promise<void> {
    return this.#store.write(this.#before, { sync: true })
  }
}
