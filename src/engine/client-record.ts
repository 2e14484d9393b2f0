import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import { type AvroCodec, type Codec, codecFor } from '../state/avro.js'

/** schemas/client.avsc. */
export interface Client {
  readonly deleted: boolean
  readonly lastWindow: Window | null
  readonly documentIds: string[]
  readonly submitted: number[]
  readonly hasMoreDocuments: boolean
}

export const clientCodec: Codec<Client> = codecFor(bundledSchema('client'))

/** All that is kept of a client that has asked for deletion. */
export function deletedClient(): Buffer {
  return clientCodec.encode({
    deleted: true,
    lastWindow: null,
    documentIds: [],
    submitted: [],
    hasMoreDocuments: false,
  })
}

type Head = Pick<Client, 'deleted' | 'lastWindow'> & { readonly count: number }

/** A record up to its first document id. An Avro array is its count, its items and a zero. */
const headCodec: AvroCodec<Head> = codecFor({
  type: 'record',
  name: 'Head',
  fields: [
    { name: 'deleted', type: 'boolean' },
    { name: 'lastWindow', type: ['null', 'int'] },
    { name: 'count', type: 'int' },
  ],
})
const countCodec: Codec<number> = codecFor('int')
const END_OF_ARRAY = Buffer.of(0)
const TIME_BYTES = 8
const NO_TIMES: readonly number[] = []

/** The encoded items of both arrays, of a record that has some. Its last two bytes are a zero and `hasMoreDocuments`. */
function itemsOf(bytes: Buffer): { ids: Buffer; times: Buffer } {
  const { value, offset } = headCodec.decodeFirst(bytes)
  const timesAt = bytes.length - 2 - TIME_BYTES * value.count
  const idsEnd = timesAt - countCodec.encode(value.count).length - END_OF_ARRAY.length
  return { ids: bytes.subarray(offset, idsEnd), times: bytes.subarray(timesAt, -2) }
}

function timesIn({ documentIds, submitted }: Pick<Client, 'documentIds' | 'submitted'>, id: string): readonly number[] {
  return documentIds.includes(id) ? submitted.filter((_, at) => documentIds[at] === id) : NO_TIMES
}

/** A client's record during a commit. The stored ids stay encoded, since a ping need only search them and add its own. */
export class ClientRecord {
  readonly deleted: boolean = false
  lastWindow: Window | null = null
  hasMoreDocuments = false
  /** How many ids it holds. */
  documents = 0
  readonly #stored: Buffer | undefined
  readonly #added: Pick<Client, 'documentIds' | 'submitted'> = { documentIds: [], submitted: [] }
  #decoded: Client | undefined

  constructor(stored: Buffer | undefined) {
    this.#stored = stored
    if (!stored) return
    const { deleted, lastWindow, count } = headCodec.decodeFirst(stored).value
    this.deleted = deleted
    this.lastWindow = lastWindow
    this.hasMoreDocuments = stored[stored.length - 1] > 0
    this.documents = count
  }

  /** When the copies of a document that it holds were submitted. */
  timesOf(documentId: string): readonly number[] {
    const added = timesIn(this.#added, documentId)
    if (!this.#stored?.includes(documentId)) return added
    this.#decoded ??= clientCodec.decode(this.#stored)
    return [...timesIn(this.#decoded, documentId), ...added]
  }

  add(documentId: string, submitted: number): void {
    this.#added.documentIds.push(documentId)
    this.#added.submitted.push(submitted)
    this.documents++
  }

  /** Undefined if the stored record is still right. */
  changedBytes(): Buffer | undefined {
    const { deleted, lastWindow, hasMoreDocuments, documents: count } = this
    const { documentIds, submitted } = this.#added
    const added = clientCodec.encode({ deleted, lastWindow, documentIds, submitted, hasMoreDocuments })
    const stored = this.#stored
    if (!stored || count === documentIds.length) return added
    const items = documentIds.length > 0 ? [itemsOf(stored), itemsOf(added)] : [itemsOf(stored)]
    const bytes = Buffer.concat([
      headCodec.encode({ deleted, lastWindow, count }),
      ...items.map(({ ids }) => ids),
      END_OF_ARRAY,
      countCodec.encode(count),
      ...items.map(({ times }) => times),
      added.subarray(-2),
    ])
    return bytes.equals(stored) ? undefined : bytes
  }
}
