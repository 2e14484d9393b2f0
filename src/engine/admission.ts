import { DELETION_REQUEST, type DecodedPing } from '../ping/ping.js'
import { bundledSchema, type Codec, codecFor } from '../state/avro.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { MICROS_PER_DAY } from './calendar.js'
import type { FoldOutcome } from './fold-outcome.js'
import { clientKey, documentKey } from './layout.js'

/** Copies of a document are duplicates when they were submitted this close together. */
export const DUPLICATE_SPAN = 28 * MICROS_PER_DAY

export const markCodec: Codec<{ deleted: boolean }> = codecFor(bundledSchema('client-mark'))
export const documentCodec: Codec<{ submitted: number[] }> = codecFor(bundledSchema('document'))

export interface AdmittedClient {
  readonly clientId: string
  readonly key: string
  /** Has something stored. A new client's keys need not be looked up. */
  readonly known: boolean
  /** Without duplicates, and without anything from its deletion request on. */
  readonly pings: DecodedPing[]
  readonly asksForDeletion: boolean
}

/** `stored` holds what the store has on the document of each ping. */
function admitClient(
  key: string,
  pings: readonly DecodedPing[],
  stored: readonly (Buffer | undefined)[] | undefined,
  changes: ChangeWriter,
  outcome: FoldOutcome,
): AdmittedClient {
  const client = { clientId: pings[0].clientId, key, known: stored !== undefined, pings: [] as DecodedPing[] }
  const copies = new Map<string, number[]>()
  for (let at = 0; at < pings.length; at++) {
    const ping = pings[at]
    const bytes = stored?.[at]
    const earlier = copies.get(ping.documentId) ?? (bytes && documentCodec.decode(bytes).submitted)
    if (earlier?.some((submitted) => Math.abs(submitted - ping.submitted) <= DUPLICATE_SPAN)) {
      outcome.duplicates++
      continue
    }
    outcome.accepted++
    if (ping.type === DELETION_REQUEST) {
      outcome.ignored += pings.length - at - 1
      changes.put(key, markCodec.encode({ deleted: true }))
      return { ...client, asksForDeletion: true }
    }
    copies.set(ping.documentId, earlier ? [...earlier, ping.submitted] : [ping.submitted])
    client.pings.push(ping)
  }
  if (!client.known) changes.put(key, markCodec.encode({ deleted: false }))
  for (const [id, submitted] of copies) changes.put(documentKey(key, id), documentCodec.encode({ submitted }))
  return { ...client, asksForDeletion: false }
}

/** Counts each ping as ignored, duplicate or accepted, and records the accepted. Each list is one client's pings. */
export async function admit(
  store: StoreReader,
  clients: readonly (readonly DecodedPing[])[],
  changes: ChangeWriter,
  outcome: FoldOutcome,
): Promise<AdmittedClient[]> {
  const keys = clients.map((pings) => clientKey(pings[0].clientId))
  const marks = (await store.getMany(keys)).map((bytes) => bytes && markCodec.decode(bytes))

  const documentKeys: string[] = []
  for (const [at, pings] of clients.entries()) {
    if (marks[at]?.deleted === false)
      for (const ping of pings) documentKeys.push(documentKey(keys[at], ping.documentId))
  }
  const documents = await store.getMany(documentKeys)

  const admitted: AdmittedClient[] = []
  let used = 0
  for (const [at, pings] of clients.entries()) {
    if (marks[at]?.deleted) {
      outcome.ignored += pings.length
      continue
    }
    const stored = marks[at] && documents.slice(used, used + pings.length)
    used += stored?.length ?? 0
    admitted.push(admitClient(keys[at], pings, stored, changes, outcome))
  }
  return admitted
}
