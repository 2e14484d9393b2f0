import type { Topology } from '../api/topology.js'
import { under } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import { clientCodec, DUPLICATE_SPAN, documentCodec } from './client.js'
import { firstLiveState } from './expiry.js'
import { FoldOutcome } from './fold-outcome.js'
import { ALL_CLIENTS } from './layout.js'
import { type FoldOutput, SheetWriter } from './sheet-writer.js'
import { openSheet, type StoredEntry, storedClients } from './stored-client.js'

export interface SweepStep {
  /** Where the last step stopped; undefined to start. */
  readonly cursor: string | undefined
  /** What only sealed windows need is removed. The roll-up must know of this time before it gets the deltas. */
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
  output: FoldOutput,
): Promise<{ outcome: FoldOutcome; cursor: string | undefined }> {
  const outcome = new FoldOutcome()
  const writer = new SheetWriter(output, outcome)
  const firstLive = new Map(topologies.map((topology) => [topology.name, firstLiveState(topology, sealedThrough)]))

  const isRemembered = (submitted: number): boolean => submitted + DUPLICATE_SPAN >= sealedThrough

  const keepDocument = ({ key, bytes }: StoredEntry): boolean => {
    const kept = documentCodec.decode(bytes).submitted.some(isRemembered)
    if (!kept) output.changes.remove(key)
    return kept
  }

  /** `kept` is what remains under the client's other keys. */
  const trimClient = ({ key, bytes }: StoredEntry, kept: readonly StoredEntry[]): void => {
    const client = clientCodec.decode(bytes)
    if (client.deleted) return
    const documentIds = client.documentIds.filter((_, at) => isRemembered(client.submitted[at]))
    const hasMoreDocuments = kept.some(({ kind }) => kind === 'document')
    if (documentIds.length + kept.length === 0) output.changes.remove(key)
    else if (documentIds.length < client.documentIds.length || hasMoreDocuments !== client.hasMoreDocuments) {
      const submitted = client.submitted.filter(isRemembered)
      output.changes.put(key, clientCodec.encode({ ...client, documentIds, submitted, hasMoreDocuments }))
    }
  }

  const keepSheet = (entry: StoredEntry & { kind: 'sheet' }): boolean => {
    const first = firstLive.get(entry.topology)
    const isStale = stale?.has(entry.topology) ?? false
    if (first === undefined || (!isStale && entry.window !== undefined && entry.window >= first)) return true
    const opened = openSheet(topologies, entry)
    if (!opened) return true
    const [address, sheet] = opened
    const live = sheet.states.filter(({ window }) => window >= first)
    if (live.length === 0) {
      writer.remove(address, sheet)
      return false
    }
    if (!isStale && live.length === sheet.states.length) return true
    try {
      writer.save(address, sheet, live, isStale ? live : [])
      writer.forget(address, sheet.states.slice(0, -live.length))
    } catch (error) {
      outcome.fault(address.topology, entry.clientId, entry.documentId, error)
    }
    return true
  }

  let seen = 0
  for await (const clients of storedClients(store, { from: cursor ?? ALL_CLIENTS.from, until: ALL_CLIENTS.until })) {
    for (const [client, ...entries] of clients) {
      const kept = entries.filter((entry) => (entry.kind === 'sheet' ? keepSheet(entry) : keepDocument(entry)))
      trimClient(client, kept)
      seen += 1 + entries.length
      if (seen >= KEYS_IN_A_STEP) return { outcome, cursor: under(client.key).until }
    }
  }
  return { outcome, cursor: undefined }
}
