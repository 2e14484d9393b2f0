import { DELETION_REQUEST } from '../api/ping.js'
import type { ClientPings } from '../decode/by-client.js'
import type { DecodedPing } from '../decode/decoded-ping.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import {
  type Client,
  clientCodec,
  DOCUMENTS_IN_A_CLIENT,
  DUPLICATE_SPAN,
  documentCodec,
  emptyClient,
} from './client.js'
import type { FoldOutcome } from './fold-outcome.js'
import { clientKey, documentKey } from './layout.js'

/** One client's pings on their way through dedupe. */
export class Admission {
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
  judge(pings: readonly DecodedPing[], outcome: FoldOutcome): void {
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

/** Reads what dedupe needs. */
export async function admissionsFor(store: StoreReader, clients: readonly ClientPings[]): Promise<Admission[]> {
  const keys = clients.map(([{ clientId }]) => clientKey(clientId))
  const stored = await store.getMany(keys)
  const admissions = clients.map(([{ clientId }], at) => new Admission(clientId, keys[at], stored[at]))
  const others: (readonly [Admission, string])[] = []
  for (const [at, admission] of admissions.entries()) {
    if (admission.client.hasMoreDocuments)
      for (const { documentId } of clients[at]) others.push([admission, documentId])
  }
  const documents = await store.getMany(others.map(([{ key }, documentId]) => documentKey(key, documentId)))
  for (const [at, bytes] of documents.entries()) if (bytes) others[at][0].recall(others[at][1], bytes)
  return admissions
}
