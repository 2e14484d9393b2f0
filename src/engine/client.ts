import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import { MICROS_PER_DAY } from '../api/time.js'
import { type Codec, codecFor } from '../state/avro.js'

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

export const clientCodec: Codec<Client> = codecFor(bundledSchema('client'))
export const documentCodec: Codec<{ submitted: number[] }> = codecFor(bundledSchema('document'))

export function emptyClient({ deleted }: { deleted: boolean }): Client {
  return { deleted, lastWindow: null, documentIds: [], submitted: [], hasMoreDocuments: false }
}
