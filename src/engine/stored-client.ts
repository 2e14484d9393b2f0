import type { Window } from '../api/period.js'
import type { Topology } from '../api/topology.js'
import { type KeyRange, under } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import { clientCodec, documentCodec } from './client.js'
import { ALL_CLIENTS, type ClientEntry, clientKey, parseClientKey, sheetKey } from './layout.js'
import { clientRows, type Sheet } from './sheet.js'
import { decodeSheet } from './sheet-codec.js'
import { ownerOf, type SheetAddress } from './sheet-writer.js'

export type StoredEntry = ClientEntry & { readonly key: string; readonly bytes: Buffer }

function entryOf(key: string, bytes: Buffer): StoredEntry {
  return Object.assign(parseClientKey(key), { key, bytes })
}

/** Everything stored in `range`, a batch at a time. A client is never split between two batches. */
export async function* storedClients(store: StoreReader, range: KeyRange): AsyncIterable<StoredEntry[][]> {
  let current: StoredEntry[] = []
  for await (const entries of store.scan(range)) {
    const whole: StoredEntry[][] = []
    for (const [key, bytes] of entries) {
      const entry = entryOf(key, bytes)
      if (current.length > 0 && current[0].clientId !== entry.clientId) {
        whole.push(current)
        current = []
      }
      current.push(entry)
    }
    if (whole.length > 0) yield whole
  }
  if (current.length > 0) yield [current]
}

export async function storedClient(store: StoreReader, clientId: string): Promise<StoredEntry[]> {
  for await (const [entries] of storedClients(store, under(clientKey(clientId)))) return entries
  return []
}

/** Every client's sheets of one topology in one window, which is not needed if the topology carries over. */
export async function* sheetsIn(
  store: StoreReader,
  { name, carryOver }: Topology,
  window: Window | undefined,
): AsyncIterable<StoredEntry[]> {
  const wantedWindow = carryOver ? undefined : window
  // Few keys have this in them, and only those are worth parsing.
  const mark = sheetKey('', name, wantedWindow)
  const isWanted = (entry: ClientEntry): boolean =>
    entry.kind === 'sheet' && entry.topology === name && entry.window === wantedWindow
  for await (const batch of store.scanKeys(ALL_CLIENTS)) {
    const keys = batch.filter((key) => key.includes(mark) && isWanted(parseClientKey(key)))
    const found = await store.getMany(keys)
    yield found.flatMap((bytes, at) => (bytes ? [entryOf(keys[at], bytes)] : []))
  }
}

/** Undefined if the entry is not a sheet of one of `topologies`. */
export function openSheet(topologies: readonly Topology[], entry: StoredEntry): [SheetAddress, Sheet] | undefined {
  if (entry.kind !== 'sheet') return undefined
  const topology = topologies.find(({ name }) => name === entry.topology)
  if (!topology) return undefined
  const owner = ownerOf(entry.clientId, entry.documentId)
  return [{ topology, key: entry.key, owner }, decodeSheet(topology, entry.bytes)]
}

/** All that is held on one client. */
export interface ClientReport {
  readonly client_id: string
  readonly deleted: boolean
  /** The ids that are remembered to find duplicates, with submission times in microseconds. */
  readonly documents?: { readonly document_id: string; readonly submitted: number[] }[]
  /** Its rows in each client table. A key has its `day` or `week`, as on the table's topic. */
  readonly tables: Record<string, { readonly key: Record<string, string>; readonly value: unknown }[]>
}

export async function reportOnClient(
  store: StoreReader,
  topologies: readonly Topology[],
  clientId: string,
): Promise<ClientReport | undefined> {
  const entries = await storedClient(store, clientId)
  if (entries.length === 0) return undefined
  const { deleted, documentIds, submitted } = clientCodec.decode(entries[0].bytes)
  const documents = documentIds.map((document_id, at) => ({ document_id, submitted: [submitted[at]] }))
  const tables: ClientReport['tables'] = {}
  for (const entry of entries) {
    if (entry.kind === 'document')
      documents.push({ document_id: entry.documentId, ...documentCodec.decode(entry.bytes) })
    const opened = openSheet(topologies, entry)
    if (!opened) continue
    const [{ topology, owner }, { states }] = opened
    for (const table of topology.tables) {
      if (table.kind !== 'client') continue
      for (const { window, value } of clientRows(topology, table, owner, states)) {
        if (value === null) continue
        const key = table.carried ? owner : { ...owner, [topology.period.unit]: topology.period.nameOf(window) }
        if (!Object.hasOwn(tables, table.name)) tables[table.name] = []
        tables[table.name].push({ key, value })
      }
    }
  }
  return { client_id: clientId, deleted, documents, tables }
}
