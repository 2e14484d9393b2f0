import type { Window } from '../../api/period.js'
import { Rows } from '../../api/rows.js'
import { bundledSchema } from '../../api/schema.js'
import type { ClientTable, GroupTable, Row, RowOf, Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { groupIdOfKey, groupKey, splitGroupId, windowOfPart, windowRange } from '../../engine/layout.js'
import { groupRow, valueCodec } from '../../engine/records.js'
import { decodeGroup } from '../../engine/roll-up-task.js'
import { clientRows } from '../../engine/sheet.js'
import { openSheet, sheetsIn } from '../../engine/stored-client.js'
import type { TableSource } from '../../engine/table-source.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { type KeyRange, partsOf, under } from '../../state/keys.js'
import type { Entry, StoreReader } from '../../state/store.js'
import { recordsKey, stampsKey } from './layout.js'

export const stampCodec: Codec<{ commit: number }> = codecFor(bundledSchema('window-stamp'))

/** The client tables that are stored by window, because files are made from them. */
export function filedClientTables(topologies: readonly Topology[]): Set<ClientTable> {
  const read = topologies.flatMap(({ outputs = [] }) => outputs.flatMap(({ reads }) => reads))
  return new Set(read.filter((table) => table.kind === 'client'))
}

/** The running tables of an embedded state. */
export class StoredTables implements TableSource {
  readonly #store: StoreReader
  readonly #topologies: readonly Topology[]
  readonly #filed: ReadonlySet<Table>

  constructor(store: StoreReader, topologies: readonly Topology[]) {
    this.#store = store
    this.#topologies = topologies
    this.#filed = filedClientTables(topologies)
  }

  async windows(topology: Topology): Promise<ReadonlyMap<Window, string>> {
    const stamps = this.#scan(under(stampsKey(topology.name))).map(
      ([key, bytes]) => [windowOfPart(partsOf(key)[2]), String(stampCodec.decode(bytes).commit)] as const,
    )
    return new Map(await stamps.toArray())
  }

  rows<T extends Table>(table: T, first: Window, until: Window): Rows<RowOf<T>> {
    return this.#rows(table, first, until) as Rows<RowOf<T>>
  }

  #rows(table: Table, first: Window, until: Window): Rows<Row> {
    if (table.kind === 'group') return this.#groups(table, first, until)
    return this.#filed.has(table) ? this.#records(table, first, until) : this.#derived(table, first, until)
  }

  #groups(table: GroupTable, first: Window, until: Window): Rows<Row> {
    return this.#scan(windowRange(groupKey(table.name), first, until)).map(([key, bytes]) => {
      const { window, columns } = splitGroupId(groupIdOfKey(key))
      return groupRow(table, window, columns, decodeGroup(bytes))
    })
  }

  #records(table: ClientTable, first: Window, until: Window): Rows<Row> {
    const codec = valueCodec(table)
    return this.#scan(windowRange(recordsKey(table.name), first, until)).map(([stored, bytes]): Row => {
      const [, , window, client_id, document_id] = partsOf(stored)
      const key: Row['key'] = document_id === undefined ? { client_id } : { client_id, document_id }
      return { window: windowOfPart(window), key, value: codec.decode(bytes) }
    })
  }

  /** No file is made from this table, so it is not stored: each window costs a pass over all clients. */
  #derived(table: ClientTable, first: Window, until: Window): Rows<Row> {
    const topology = this.#topologies.find(({ tables }) => tables.some(({ name }) => name === table.name))
    if (!topology) return Rows.of([])
    const rowsIn = (only: Window | undefined): Rows<Row> =>
      new Rows(() => sheetsIn(this.#store, topology, only))
        .flatMap((entry) => {
          const opened = openSheet([topology], entry)
          return opened ? clientRows(topology, table, opened[0].owner, opened[1].states) : []
        })
        .filter(({ window, value }) => value !== null && window === (only ?? window))
    if (table.carried) return rowsIn(undefined)
    const windows = (): Promise<ReadonlyMap<Window, string>> => this.windows(topology)
    return new Rows(async function* () {
      for (const window of (await windows()).keys())
        if (window >= first && window < until) yield* rowsIn(window).batches()
    })
  }

  #scan(range: KeyRange): Rows<Entry> {
    return new Rows(() => this.#store.scan(range))
  }
}
