// A rebuild folds the input again into a store of its own. Here that store's clients are held against the state's.

import type { PingHeader } from '../api/ping.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { compareText } from '../util/text.js'
import { ClientRecord } from './client-record.js'
import { Deduplicator, forgottenBefore } from './dedupe.js'
import { nothingFolded } from './fold.js'
import { ALL_CLIENTS } from './keys.js'
import type { Seal } from './reopening.js'
import { documentsIn, type StoredKey, storedClients } from './stored-client.js'

/** All that the two hold of one client. Either may hold nothing. */
export interface RebuiltClient {
  readonly clientId: string
  readonly stored: readonly StoredKey[]
  readonly rebuilt: readonly StoredKey[]
}

type Document = Omit<PingHeader, 'type' | 'app'>

async function* clientsIn(store: StoreReader): AsyncGenerator<StoredKey[], undefined> {
  for await (const clients of storedClients(store, ALL_CLIENTS)) yield* clients
}

/** Every client of either side, in key order. `folds` are the stores of the state's fold tasks. */
export async function* rebuiltClients(
  folds: readonly StoreReader[],
  rebuild: StoreReader,
): AsyncGenerator<RebuiltClient> {
  const lanes = [rebuild, ...folds].map(clientsIn)
  try {
    const heads = await Promise.all(lanes.map(async (lane) => (await lane.next()).value))
    while (heads.some(Boolean)) {
      const [{ key, clientId }] = heads.flatMap((head) => head?.[0] ?? []).sort((a, b) => compareText(a.key, b.key))
      const [rebuilt, ...stored] = heads.map((head) => (head?.[0].key === key ? head : []))
      yield { clientId, stored: stored.flat(), rebuilt }
      for (const [at, head] of heads.entries()) if (head?.[0].key === key) heads[at] = (await lanes[at].next()).value
    }
  } finally {
    await Promise.all(lanes.map((lane) => lane.return(undefined)))
  }
}

export function isDeleted([client]: readonly StoredKey[]): boolean {
  return new ClientRecord(client?.bytes).deleted
}

function documentsOnlyIn(clientId: string, own: readonly StoredKey[], other: readonly StoredKey[]): Document[] {
  const [all, others] = [own, other].map((entries) =>
    documentsIn(entries).flatMap(({ document_id, submitted }) =>
      submitted.map((time) => ({ clientId, documentId: document_id, submitted: time })),
    ),
  )
  const nameOf = ({ submitted, documentId }: Document): string => `${submitted} ${documentId}`
  const known = new Set(others.map(nameOf))
  return all.filter((document) => !known.has(nameOf(document)))
}

/** The pings that the state has counted, and the rebuild's input lacked. */
export function missingPings({ clientId, stored, rebuilt }: RebuiltClient): Document[] {
  return isDeleted(rebuilt) ? [] : documentsOnlyIn(clientId, stored, rebuilt)
}

/** The state gains the ids of the pings that it had ignored, since those now count, and their copies must not. */
export function extendClient({ clientId, stored, rebuilt }: RebuiltClient, seal: Seal, changes: ChangeWriter): void {
  const deduplicator = new Deduplicator<Omit<PingHeader, 'app'>>(clientId, rebuilt[0].key, stored[0]?.bytes)
  for (const entry of stored) if (entry.kind === 'document') deduplicator.recall(entry.documentId, entry.bytes)
  const { client } = deduplicator
  const { lastWindow } = new ClientRecord(rebuilt[0].bytes)
  if (lastWindow !== null) client.lastWindow = Math.max(lastWindow, client.lastWindow ?? lastWindow)
  const changed = lastWindow !== null && client.changedBytes()
  if (changed) changes.put(deduplicator.key, changed)
  const added = documentsOnlyIn(clientId, rebuilt, stored).filter(({ submitted }) => submitted >= forgottenBefore(seal))
  deduplicator.filter(
    added.map((document) => ({ ...document, type: '' })),
    nothingFolded().counts,
  )
  deduplicator.save(changes)
}
