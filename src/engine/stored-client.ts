import type { Window } from '../api/period.js'
import { isWindowed, type Row, type Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type KeyRange, under } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import { clientCodec } from './client-record.js'
import { documentCodec } from './dedupe.js'
import { ALL_CLIENTS, type ClientKeyParts, clientKey, entryKey, parseClientKey, settledKey } from './keys.js'
import { decodeEntry, type EntryAddress, hasSettled, ownerOf, type StateEntry } from './state-entry.js'
import { clientRows } from './tables.js'

export type StoredKey = ClientKeyParts & { readonly key: string; readonly bytes: Buffer; settled?: Buffer }

function entryOf(key: string, bytes: Buffer): StoredKey {
  return Object.assign(parseClientKey(key), { key, bytes })
}

/** Everything stored in `range`, a batch at a time. A client is never split between two batches. */
export async function* storedClients(store: StoreReader, range: KeyRange): AsyncIterable<StoredKey[][]> {
  let current: StoredKey[] = []
  for await (const entries of store.scan(range)) {
    const whole: StoredKey[][] = []
    for (const [key, bytes] of entries) {
      const entry = entryOf(key, bytes)
      if (current.length > 0 && current[0].clientId !== entry.clientId) {
        whole.push(current)
        current = []
      }
      if (entry.kind === 'settled') current[current.length - 1].settled = bytes
      current.push(entry)
    }
    if (whole.length > 0) yield whole
  }
  if (current.length > 0) yield [current]
}

export async function storedClient(store: StoreReader, clientId: string): Promise<StoredKey[]> {
  for await (const [entries] of storedClients(store, under(clientKey(clientId)))) return entries
  return []
}

/** What the store has under these keys of clients, each entry with its settled part. */
export async function storedKeys(store: StoreReader, keys: readonly string[]): Promise<StoredKey[]> {
  const found = (await store.getMany(keys)).flatMap((bytes, at) => (bytes ? [entryOf(keys[at], bytes)] : []))
  const longer = found.filter(({ kind, bytes }) => kind === 'state' && hasSettled(bytes))
  const settled = await store.getMany(longer.map(({ key }) => settledKey(key)))
  for (const [at, entry] of longer.entries()) entry.settled = settled[at]
  return found
}

/** Every client's entries of one topology in one window, and those whose keys name none. */
export async function* entriesIn(
  store: StoreReader,
  { name, carryOver, past }: Topology,
  window: Window | undefined,
): AsyncIterable<StoredKey[]> {
  // Few keys have this in them, and only those are worth parsing.
  const mark = entryKey('', name, carryOver || past ? undefined : window)
  const isWanted = (entry: ClientKeyParts): boolean =>
    entry.kind === 'state' && entry.topology === name && (entry.window ?? window) === window
  for await (const batch of store.scanKeys(ALL_CLIENTS)) {
    yield storedKeys(
      store,
      batch.filter((key) => key.includes(mark) && isWanted(parseClientKey(key))),
    )
  }
}

/** Undefined if the entry is not a state entry of one of `topologies`. */
export function openEntry(topologies: readonly Topology[], entry: StoredKey): [EntryAddress, StateEntry] | undefined {
  if (entry.kind !== 'state') return undefined
  const topology = topologies.find(({ name }) => name === entry.topology)
  if (!topology) return undefined
  if (hasSettled(entry.bytes) && !entry.settled) throw new Error(`an entry of ${entry.topology} lacks its settled part`)
  const owner = ownerOf(entry.clientId, entry.documentId)
  return [{ topology, key: entry.key, owner }, decodeEntry(topology, entry)]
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

/** The ids that a client's entries remember. */
export function documentsIn(entries: readonly StoredKey[]): NonNullable<ClientReport['documents']> {
  return entries.flatMap((entry) => {
    if (entry.kind === 'document') return { document_id: entry.documentId, ...documentCodec.decode(entry.bytes) }
    if (entry.kind !== 'client') return []
    const { documentIds, submitted } = clientCodec.decode(entry.bytes)
    return documentIds.map((document_id, at) => ({ document_id, submitted: [submitted[at]] }))
  })
}

export async function reportOnClient(
  store: StoreReader,
  topologies: readonly Topology[],
  clientId: string,
): Promise<ClientReport | undefined> {
  const entries = await storedClient(store, clientId)
  if (entries.length === 0) return undefined
  const { deleted } = clientCodec.decode(entries[0].bytes)
  const rows: [Topology, Table, Row][] = []
  for (const entry of entries) {
    const opened = openEntry(topologies, entry)
    if (!opened) continue
    const [{ topology, owner }, { states }] = opened
    for (const table of topology.tables) {
      if (table.kind !== 'client') continue
      for (const row of clientRows(topology, table, owner, states)) rows.push([topology, table, row])
    }
  }
  return { client_id: clientId, deleted, documents: documentsIn(entries), tables: rowsByTable(rows) }
}

export function rowsByTable(rows: readonly [Topology, Table, Row][]): ClientReport['tables'] {
  const tables: ClientReport['tables'] = {}
  for (const [{ period }, table, { window, key, value }] of rows) {
    if (!Object.hasOwn(tables, table.name)) tables[table.name] = []
    tables[table.name].push({ key: isWindowed(table) ? { ...key, [period.unit]: period.nameOf(window) } : key, value })
  }
  return tables
}
