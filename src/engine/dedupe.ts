import type { Window } from '../api/period.js'
import { DELETION_REQUEST } from '../api/ping.js'
import { bundledSchema } from '../api/schema.js'
import { MICROS_PER_DAY } from '../api/time.js'
import type { ClientPings } from '../decode/by-client.js'
import type { DecodedPing } from '../decode/decoded-ping.js'
import { type Codec, codecFor } from '../state/avro.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { clientKey, documentKey } from './keys.js'

/** schemas/client.avsc. */
export interface Client {
  readonly deleted: boolean
  lastWindow: Window | null
  readonly documentIds: string[]
  readonly submitted: number[]
  hasMoreDocuments: boolean
}

/** Copies of a document are duplicates when they were submitted this close together. */
export const DUPLICATE_SPAN = 28 * MICROS_PER_DAY

/**
 * Ids in the client's own record cost no read and no write of their own, but the record is written at each commit
 * that has a ping of the client, so it must stay small.
 */
export const DOCUMENTS_IN_A_CLIENT = 64

/** What became of the pings that reached a fold. `ignored` are those of clients that have asked for deletion. */
export interface PingCounts {
  accepted: number
  duplicates: number
  ignored: number
}

export const clientCodec: Codec<Client> = codecFor(bundledSchema('client'))
export const documentCodec: Codec<{ submitted: number[] }> = codecFor(bundledSchema('document'))

export function emptyClient({ deleted }: { deleted: boolean }): Client {
  return { deleted, lastWindow: null, documentIds: [], submitted: [], hasMoreDocuments: false }
}

/** Filters one client's pings of one commit, and remembers their document ids. */
export class Deduplicator {
  readonly clientId: string
  readonly key: string
  readonly client: Client
  /** Without duplicates, and without anything from a deletion request on. */
  readonly accepted: DecodedPing[] = []
  asksForDeletion = false
  /** Submission times by id, of the documents that are not in the client's record. */
  #others: Map<string, number[]> | undefined
  #changedOthers: Set<string> | undefined

  constructor(clientId: string, key: string, stored: Buffer | undefined) {
    this.clientId = clientId
    this.key = key
    this.client = stored ? clientCodec.decode(stored) : emptyClient({ deleted: false })
  }

  /** Takes what the store has under the document's own key. */
  recall(documentId: string, stored: Buffer): void {
    this.#others ??= new Map()
    this.#others.set(documentId, documentCodec.decode(stored).submitted)
  }

  /** Counts each ping as ignored, duplicate or accepted. */
  filter(pings: readonly DecodedPing[], outcome: PingCounts): void {
    for (const ping of pings) {
      if (this.client.deleted || this.asksForDeletion) outcome.ignored++
      else if (this.#isDuplicate(ping)) outcome.duplicates++
      else {
        outcome.accepted++
        if (ping.type === DELETION_REQUEST) this.asksForDeletion = true
        else this.#accept(ping)
      }
    }
  }

  save(changes: ChangeWriter): void {
    if (this.asksForDeletion) changes.put(this.key, clientCodec.encode(emptyClient({ deleted: true })))
    if (this.asksForDeletion || this.accepted.length === 0) return
    changes.put(this.key, clientCodec.encode(this.client))
    for (const id of this.#changedOthers ?? []) {
      changes.put(documentKey(this.key, id), documentCodec.encode({ submitted: this.#others?.get(id) ?? [] }))
    }
  }

  #isDuplicate({ documentId, submitted }: DecodedPing): boolean {
    const { documentIds, submitted: times } = this.client
    for (let at = documentIds.indexOf(documentId); at >= 0; at = documentIds.indexOf(documentId, at + 1)) {
      if (Math.abs(times[at] - submitted) <= DUPLICATE_SPAN) return true
    }
    return this.#others?.get(documentId)?.some((time) => Math.abs(time - submitted) <= DUPLICATE_SPAN) ?? false
  }

  #accept(ping: DecodedPing): void {
    const { documentId, submitted } = ping
    this.accepted.push(ping)
    if (this.client.documentIds.length < DOCUMENTS_IN_A_CLIENT) {
      this.client.documentIds.push(documentId)
      this.client.submitted.push(submitted)
      return
    }
    this.client.hasMoreDocuments = true
    this.#others ??= new Map()
    this.#others.set(documentId, [...(this.#others.get(documentId) ?? []), submitted])
    this.#changedOthers ??= new Set()
    this.#changedOthers.add(documentId)
  }
}

/** A deduplicator for each client, with the document ids that the store has of it. */
export async function deduplicatorsFor(store: StoreReader, clients: readonly ClientPings[]): Promise<Deduplicator[]> {
  const keys = clients.map(([{ clientId }]) => clientKey(clientId))
  const stored = await store.getMany(keys)
  const deduplicators = clients.map(([{ clientId }], at) => new Deduplicator(clientId, keys[at], stored[at]))
  const others: (readonly [Deduplicator, string])[] = []
  for (const [at, deduplicator] of deduplicators.entries()) {
    if (deduplicator.client.hasMoreDocuments)
      for (const { documentId } of clients[at]) others.push([deduplicator, documentId])
  }
  const documents = await store.getMany(others.map(([{ key }, documentId]) => documentKey(key, documentId)))
  for (const [at, bytes] of documents.entries()) if (bytes) others[at][0].recall(others[at][1], bytes)
  return deduplicators
}
