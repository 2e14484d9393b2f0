// How an embedded state keeps a client table's rows. A key costs RocksDB far more than a small row does, so the many
// rows that a large commit adds after a window's last go into pages. Any other row is loose: it has a key of its own,
// and stands in place of a page's copy. So a small commit rewrites a page only to remove a row, which leaves no copy.

import type { Window } from '../api/period.js'
import { Rows } from '../api/rows.js'
import { bundledSchema } from '../api/schema.js'
import type { ClientKey, Row, Table } from '../api/table.js'
import { type AvroCodec, avroArrayOf, type Codec, codecFor } from '../state/avro.js'
import { type KeyRange, partsOf } from '../state/keys.js'
import type { ChangeWriter, Entry, StoreReader } from '../state/store.js'
import { overlaid } from '../util/overlaid.js'
import { compareText } from '../util/text.js'
import { pageKey, pagesKey, rowKey, rowsKey, windowOfPart, windowRange } from './keys.js'
import { ownerOf } from './state-entry.js'
import { valueCodec } from './tables.js'

/** A null value removes the row. */
export type RowChange = Row<ClientKey, Buffer | null>
type Encoded = Row<ClientKey, Buffer>

const PAGE_BYTES = 16 << 10
/** Fewer rows are not worth the look at the store that tells whether they come last. */
const LEAST_ROWS_PAGED = 32

const keysCodec: AvroCodec<{ clientIds: string[]; documentIds: string[] }> = codecFor(bundledSchema('row-page'))
const valuesCodecs = new WeakMap<Table, Codec<unknown[]>>()

/** The order of their keys in a store. */
function compareRows(a: Row<ClientKey>, b: Row<ClientKey>): number {
  return (
    a.window - b.window ||
    compareText(a.key.client_id, b.key.client_id) ||
    compareText(a.key.document_id ?? '', b.key.document_id ?? '')
  )
}

export function bytesOfRow({ key, value }: RowChange): number {
  return key.client_id.length + (key.document_id?.length ?? 0) + (value?.length ?? 0)
}

function decodePage(table: Table, [key, bytes]: Entry): Row<ClientKey>[] {
  const codec = valuesCodecs.get(table) ?? codecFor({ type: 'array', items: table.schema })
  valuesCodecs.set(table, codec)
  const window = windowOfPart(partsOf(key)[3])
  const { value: keys, offset } = keysCodec.decodeFirst(bytes)
  return codec
    .decode(bytes.subarray(offset))
    .map((value, at) => ({ window, key: ownerOf(keys.clientIds[at], keys.documentIds.at(at)), value }))
}

/** A page is under the key of its last row, so that a scan from a row's key meets its page first. */
function putPage(table: Table, rows: readonly Encoded[], changes: ChangeWriter): void {
  const last = rows.at(-1)
  if (!last) return
  const keys = keysCodec.encode({
    clientIds: rows.map(({ key }) => key.client_id),
    documentIds: last.key.document_id === undefined ? [] : rows.map(({ key }) => key.document_id as string),
  })
  const values = avroArrayOf(rows.map(({ value }) => value))
  changes.put(pageKey(table.name, last.window, last.key), Buffer.concat([keys, values]))
}

function putPages(table: Table, rows: readonly Encoded[], changes: ChangeWriter): void {
  let [start, bytes] = [0, 0]
  for (let at = 0; at < rows.length; at++) {
    bytes += bytesOfRow(rows[at])
    if (bytes < PAGE_BYTES) continue
    putPage(table, rows.slice(start, at + 1), changes)
    start = at + 1
    bytes = 0
  }
  putPage(table, rows.slice(start), changes)
}

async function firstIn(store: StoreReader, range: KeyRange): Promise<Entry | undefined> {
  for await (const [first] of store.scan(range)) return first
  return undefined
}

/** The first page of the row's window that ends with the row or after it. */
function pageFrom(store: StoreReader, { name }: Table, { window, key }: RowChange): Promise<Entry | undefined> {
  return firstIn(store, { ...windowRange(pagesKey(name), window, window + 1), from: pageKey(name, window, key) })
}

function looseFrom(store: StoreReader, { name }: Table, { window, key }: RowChange): Promise<Entry | undefined> {
  return firstIn(store, { ...windowRange(rowsKey(name), window, window + 1), from: rowKey(name, window, key) })
}

/** `gone` are of one window, and in order. */
async function removeFromPages(
  store: StoreReader,
  table: Table,
  gone: readonly RowChange[],
  changes: ChangeWriter,
): Promise<void> {
  for (let next = 0; next < gone.length; ) {
    const page = await pageFrom(store, table, gone[next])
    if (!page) return
    const rows = decodePage(table, page)
    const kept = rows.filter((row) => {
      let order = -1
      while (next < gone.length && compareRows(gone[next], row) <= 0) order = compareRows(gone[next++], row)
      return order !== 0
    })
    if (kept.length === rows.length) continue
    changes.remove(page[0])
    const encoded = kept.map((row) => ({ ...row, value: valueCodec(table).encode(row.value) }))
    putPage(table, encoded, changes)
  }
}

/** Stores all that a commit does to one window, given in the order of doing. The store must have every earlier commit. */
export async function storeRows(
  store: StoreReader,
  table: Table,
  given: readonly RowChange[],
  changes: ChangeWriter,
): Promise<void> {
  const rows = given
    .toSorted(compareRows)
    .filter((row, at, all) => at === all.length - 1 || compareRows(row, all[at + 1]) !== 0)
  const present = rows.filter((row): row is Encoded => row.value !== null)
  const arePaged =
    present.length >= LEAST_ROWS_PAGED &&
    !(await looseFrom(store, table, rows[0])) &&
    !(await pageFrom(store, table, rows[0]))
  if (arePaged) return putPages(table, present, changes)

  for (const { window, key, value } of present) changes.put(rowKey(table.name, window, key), value)
  const gone = rows.filter(({ value }) => value === null)
  for (const { window, key } of gone) changes.remove(rowKey(table.name, window, key))
  await removeFromPages(store, table, gone, changes)
}

/** All rows of the windows from `first` up to but not including `until`, whose loose ones are given. */
export function withPagedRows(
  loose: Rows<Row<ClientKey>>,
  store: StoreReader,
  table: Table,
  first: Window,
  until: Window,
): Rows<Row<ClientKey>> {
  async function* paged(): AsyncIterable<Row<ClientKey>[]> {
    for await (const pages of store.scan(windowRange(pagesKey(table.name), first, until)))
      for (const page of pages) yield decodePage(table, page)
  }
  return new Rows(() => overlaid(loose.batches(), paged(), compareRows))
}
