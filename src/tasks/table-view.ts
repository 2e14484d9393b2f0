import type { Window } from '../api/period.js'
import { Rows } from '../api/rows.js'
import {
  type ClientKey,
  type ClientTable,
  type GroupTable,
  isWindowed,
  type Row,
  type RowOf,
  type Table,
} from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { NEVER } from '../engine/expiry.js'
import { firstKeptWindow, keptWindows } from '../engine/history.js'
import {
  groupIdOfKey,
  groupKey,
  rowKey,
  rowsKey,
  splitGroupId,
  versionsKey,
  windowOfPart,
  windowRange,
} from '../engine/keys.js'
import { liveWindows, NOTHING_SEALED, type Seal, type Sealing } from '../engine/reopening.js'
import { withPagedRows } from '../engine/row-pages.js'
import { ownerOf } from '../engine/state-entry.js'
import { type ClientReport, entriesIn, openEntry, rowsByTable } from '../engine/stored-client.js'
import { decodeGroup } from '../engine/stored-group.js'
import { clientRows, groupKeyOf, groupValue, isFiled, type TableSource, valueCodec } from '../engine/tables.js'
import { avroIn } from '../state/avro-header.js'
import { type KeyRange, partsOf, under } from '../state/keys.js'
import type { ChangeWriter, Entry, StoreReader } from '../state/store.js'

/**
 * An embedded state has the rows of the client tables that files are made from, and the others are derived from its
 * clients' states. A mirror has those of all, each after the header that it has on its topic.
 */
export type StoreKind = 'state' | 'mirror'

/** A source without its history: the windows that can still change, and still have their clients. */
export function unsealed(source: TableSource, seal: () => Seal): TableSource {
  return {
    rows: (table, first, until) => source.rows(table, first, until),
    async windows(topology): Promise<Map<Window, string>> {
      const isLive = liveWindows(topology, seal())
      return new Map([...(await source.windows(topology))].filter(([window]) => isLive(window)))
    },
  }
}

/** The running tables that a store holds: an embedded state, or on Kafka an instance's copy of the topics. */
export class TableView implements TableSource {
  readonly store: StoreReader
  readonly storeKind: StoreKind
  readonly unsealed: TableSource = unsealed(this, () => this.sealing())
  /** As last committed. */
  readonly sealing: () => Sealing
  readonly #topologies: readonly Topology[]

  constructor(
    store: StoreReader,
    topologies: readonly Topology[],
    storeKind: StoreKind = 'state',
    sealing = (): Sealing => NOTHING_SEALED,
  ) {
    this.sealing = sealing
    this.store = store
    this.#topologies = topologies
    this.storeKind = storeKind
  }

  async windows(topology: Topology): Promise<Map<Window, string>> {
    const isKept = keptWindows(topology, this.sealing())
    const versions = [...(await this.versions(topology))]
    return new Map(versions.filter(([window]) => isKept(window)).sort(([a], [b]) => a - b))
  }

  /** A group's `value()` runs as it is read, so a pass over rows throws if that does. */
  rows<T extends Table>(table: T, first: Window, until: Window): Rows<RowOf<T>> {
    return this.#rows(table, first, until) as Rows<RowOf<T>>
  }

  /** A client's stored rows, or undefined if it has none. */
  async client(clientId: string): Promise<ClientReport | undefined> {
    const found: [Topology, Table, Row][] = []
    for (const topology of this.#topologies) {
      const windows = [...(await this.unsealed.windows(topology)).keys()]
      for (const table of topology.tables.filter((each) => each.kind === 'client')) {
        for (const window of isWindowed(table) ? windows : [0]) {
          const own = this.#stored(table, under(rowKey(table.name, window, { client_id: clientId })))
          await own.forEach((row) => void found.push([topology, table, row]))
        }
      }
    }
    return found.length > 0 ? { client_id: clientId, deleted: false, tables: rowsByTable(found) } : undefined
  }

  /** Removes the versions of the windows that have no rows under this seal. */
  async forgetExpired(sealing: Sealing, changes: ChangeWriter): Promise<void> {
    for (const topology of this.#topologies) {
      const expired = windowRange(versionsKey(topology.name), NEVER, firstKeptWindow(topology, sealing))
      for await (const keys of this.store.scanKeys(expired)) for (const key of keys) changes.remove(key)
    }
  }

  protected async versions(topology: Topology): Promise<Map<Window, string>> {
    const versions = await this.#scan(under(versionsKey(topology.name))).toArray()
    return new Map(versions.map(([key, version]) => [windowOfPart(partsOf(key)[2]), version.toString('hex')]))
  }

  #rows(table: Table, first: Window, until: Window): Rows<Row> {
    const topology = this.#topologies.find(({ tables }) => tables.some(({ name }) => name === table.name))
    if (!topology) return Rows.of([])
    // Expiry takes many commits, and a part of a window would pass for the whole.
    if (table.kind === 'group')
      return this.#groups(table, Math.max(first, firstKeptWindow(topology, this.sealing(), [table])), until)
    if (this.storeKind === 'state' && !isFiled(topology, table)) return this.#derived(topology, table, first, until)
    const prefix = rowsKey(table.name)
    const stored = this.#stored(table, isWindowed(table) ? windowRange(prefix, first, until) : under(prefix))
    return this.storeKind === 'state' ? withPagedRows(stored, this.store, table, first, until) : stored
  }

  #groups(table: GroupTable, first: Window, until: Window): Rows<Row> {
    if (first >= until) return Rows.of([])
    return this.#scan(windowRange(groupKey(table.name), first, until)).map(([key, bytes]) => {
      const { window, columns } = splitGroupId(groupIdOfKey(key))
      return { window, key: groupKeyOf(table, columns), value: groupValue(table, decodeGroup(bytes)) }
    })
  }

  #stored(table: ClientTable, range: KeyRange): Rows<Row<ClientKey>> {
    const codec = valueCodec(table)
    const hasHeader = this.storeKind === 'mirror'
    return this.#scan(range).map(([key, bytes]) => {
      const [, , window, clientId, documentId] = partsOf(key)
      const value = codec.decode(hasHeader ? avroIn(bytes) : bytes)
      return { window: windowOfPart(window), key: ownerOf(clientId, documentId), value }
    })
  }

  /** Each window costs a pass over all clients. */
  #derived(topology: Topology, table: ClientTable, first: Window, until: Window): Rows<Row> {
    const rowsIn = (only: Window | undefined): Rows<Row> =>
      new Rows(() => entriesIn(this.store, topology, only))
        .flatMap((stored) => {
          const opened = openEntry([topology], stored)
          return opened ? clientRows(topology, table, opened[0].owner, opened[1].states) : []
        })
        .filter(({ window }) => window === (only ?? window))
    if (table.carried) return rowsIn(undefined)
    const windows = (): Promise<ReadonlyMap<Window, string>> => this.unsealed.windows(topology)
    return new Rows(async function* () {
      for (const window of (await windows()).keys())
        if (window >= first && window < until) yield* rowsIn(window).batches()
    })
  }

  #scan(range: KeyRange): Rows<Entry> {
    return new Rows(() => this.store.scan(range))
  }
}
