import { DELETION_REQUEST, type PingHeader } from '../api/ping.js'
import { bundledSchema } from '../api/schema.js'
import { MICROS_PER_DAY } from '../api/time.js'
import type { ClientPings } from '../decode/by-client.js'
import type { DecodedPing } from '../decode/decoded-ping.js'
import { type Codec, codecFor } from '../state/avro.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { ClientRecord, deletedClient } from './client-record.js'
import { clientKey, documentKey } from './keys.js'

/** Copies of a document are duplicates when they were submitted this close together. */
export const DUPLICATE_SPAN = 28 * MICROS_PER_DAY

/** The ids of documents that were submitted before this time may have expired. */
export function forgottenBefore({ sealedThrough }: { readonly sealedThrough: number }): number {
  return sealedThrough - DUPLICATE_SPAN
}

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

export const documentCodec: Codec<{ submitted: number[] }> = codecFor(bundledSchema('document'))

/** Filters one client's pings of one commit, and remembers their document ids. */
export class Deduplicator<Ping extends Omit<PingHeader, 'app'> = DecodedPing> {
  readonly clientId: string
  readonly key: string
  readonly client: ClientRecord
  /** Without duplicates, and without anything from a deletion request on. */
  readonly accepted: Ping[] = []
  asksForDeletion = false
  /** Submission times by id, of the documents that are not in the client's record. */
  #others: Map<string, number[]> | undefined
  #changedOthers: Set<string> | undefined

  constructor(clientId: string, key: string, stored: Buffer | undefined) {
    this.clientId = clientId
    this.key = key
    this.client = new ClientRecord(stored)
  }

  /** Takes what the store has under the document's own key. */
  recall(documentId: string, stored: Buffer): void {
    this.#others ??= new Map()
    this.#others.set(documentId, documentCodec.decode(stored).submitted)
  }

  /** When the copies of a document that count were submitted. */
  timesOf(documentId: string): number[] {
    return [...this.client.timesOf(documentId), ...(this.#others?.get(documentId) ?? [])]
  }

  /** Counts each ping as ignored, duplicate or accepted. */
  filter(pings: readonly Ping[], outcome: PingCounts): void {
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
    if (this.asksForDeletion) changes.put(this.key, deletedClient())
    if (this.asksForDeletion || this.accepted.length === 0) return
    const changed = this.client.changedBytes()
    if (changed) changes.put(this.key, changed)
    for (const id of this.#changedOthers ?? []) {
      changes.put(documentKey(this.key, id), documentCodec.encode({ submitted: this.#others?.get(id) ?? [] }))
    }
  }

  #isDuplicate({ documentId, submitted }: Ping): boolean {
    const isNear = (time: number): boolean => Math.abs(time - submitted) <= DUPLICATE_SPAN
    return this.client.timesOf(documentId).some(isNear) || (this.#others?.get(documentId)?.some(isNear) ?? false)
  }

  #accept(ping: Ping): void {
    const { documentId, submitted } = ping
    this.accepted.push(ping)
    if (this.client.documents < DOCUMENTS_IN_A_CLIENT) {
      this.client.add(documentId, submitted)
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
