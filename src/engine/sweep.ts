import type { Topology } from '../api/topology.js'
import { under } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import type { Deltas } from './contributions.js'
import { clientCodec, DUPLICATE_SPAN, documentCodec } from './dedupe.js'
import { firstLiveState, firstRemembered } from './expiry.js'
import { ALL_CLIENTS } from './keys.js'
import { StateWriter } from './state-writer.js'
import { openEntry, type StoredKey, storedClients } from './stored-client.js'
import type { TableWriter } from './tables.js'

export interface SweepStep {
  /** Where the last step stopped; undefined to start. */
  readonly cursor: string | undefined
  /** What only sealed windows need is removed. The aggregate task must know of this time before it gets the deltas. */
  readonly sealedThrough: number
  /** The topologies whose settings changed. Their states contribute anew. */
  readonly stale?: ReadonlySet<string>
}

const KEYS_IN_A_STEP = 20_000

/** A step of a pass over all clients, committed as a fold is. The cursor comes back undefined when the pass is over. */
export async function sweepClients(
  store: StoreReader,
  topologies: readonly Topology[],
  { cursor, sealedThrough, stale }: SweepStep,
  changes: TableWriter,
): Promise<{ deltas: Deltas; cursor: string | undefined }> {
  const writer = new StateWriter(changes)
  const { deltas } = writer
  const firstLive = new Map(topologies.map((topology) => [topology.name, firstLiveState(topology, sealedThrough)]))
  const firstKept = new Map(topologies.map((topology) => [topology.name, firstRemembered(topology, sealedThrough)]))

  const isRemembered = (submitted: number): boolean => submitted + DUPLICATE_SPAN >= sealedThrough

  const keepDocument = ({ key, bytes }: StoredKey): boolean => {
    const kept = documentCodec.decode(bytes).submitted.some(isRemembered)
    if (!kept) changes.remove(key)
    return kept
  }

  /** `kept` is what remains under the client's other keys. */
  const trimClient = ({ key, bytes }: StoredKey, kept: readonly StoredKey[]): void => {
    const client = clientCodec.decode(bytes)
    if (client.deleted) return
    const documentIds = client.documentIds.filter((_, at) => isRemembered(client.submitted[at]))
    const hasMoreDocuments = kept.some(({ kind }) => kind === 'document')
    if (documentIds.length + kept.length === 0) changes.remove(key)
    else if (documentIds.length < client.documentIds.length || hasMoreDocuments !== client.hasMoreDocuments) {
      const submitted = client.submitted.filter(isRemembered)
      changes.put(key, clientCodec.encode({ ...client, documentIds, submitted, hasMoreDocuments }))
    }
  }

  const keepEntry = (entry: StoredKey & { kind: 'state' }): boolean => {
    const first = (entry.window === undefined ? firstKept : firstLive).get(entry.topology)
    const isStale = stale?.has(entry.topology) ?? false
    if (first === undefined || (!isStale && entry.window !== undefined && entry.window >= first)) return true
    const opened = openEntry(topologies, entry)
    if (!opened) return true
    const [address, before] = opened
    const live = before.states.filter(({ window }) => window >= first)
    if (live.length === 0) {
      writer.remove(address, before)
      return false
    }
    if (!isStale && live.length === before.states.length) return true
    try {
      writer.save(address, before, live, isStale ? live : [])
      writer.tombstone(address, before.states.slice(0, -live.length), { carriedToo: false })
    } catch (error) {
      changes.mistakes.pingLeftOut(
        address.topology,
        address.owner,
        live.map(({ window }) => window),
        error,
      )
    }
    return true
  }

  let seen = 0
  for await (const clients of storedClients(store, { from: cursor ?? ALL_CLIENTS.from, until: ALL_CLIENTS.until })) {
    for (const [client, ...entries] of clients) {
      const kept = entries.filter((entry) => (entry.kind === 'state' ? keepEntry(entry) : keepDocument(entry)))
      trimClient(client, kept)
      seen += 1 + entries.length
      if (seen >= KEYS_IN_A_STEP) return { deltas, cursor: under(client.key).until }
    }
  }
  return { deltas, cursor: undefined }
}
