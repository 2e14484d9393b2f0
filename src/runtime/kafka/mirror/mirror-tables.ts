import type { Window } from '../../../api/period.js'
import { Rows } from '../../../api/rows.js'
import type { Row, RowOf, Table } from '../../../api/table.js'
import type { Topology } from '../../../api/topology.js'
import { firstLiveWindow } from '../../../engine/expiry.js'
import { windowOfPart, windowRange } from '../../../engine/layout.js'
import type { ClientReport } from '../../../engine/stored-client.js'
import type { TableSource } from '../../../engine/table-source.js'
import { escapePart, extended, type KeyRange, partsOf, under } from '../../../state/keys.js'
import type { Store } from '../../../state/store.js'
import type { ValueDecoder } from '../avro-values.js'
import { type ProgressView, SINK } from '../progress.js'
import { isWindowed } from '../table-topics.js'
import { columnsOf, NO_WINDOW, rowsKey, stampsKey, windowKey } from './layout.js'

interface MirrorParts {
  readonly topologies: readonly Topology[]
  readonly store: Store
  /** Undefined until Kafka has been reached. */
  progress(): ProgressView | undefined
  decoderOf(table: Table): ValueDecoder
}

/** The running tables, as an instance's mirror of the public topics holds them. */
export class MirrorTables implements TableSource {
  readonly #parts: MirrorParts

  constructor(parts: MirrorParts) {
    this.#parts = parts
  }

  async windows(topology: Topology): Promise<ReadonlyMap<Window, string>> {
    const progress = this.#parts.progress()
    const stamps = await this.#stamps(topology)
    // A window can have had pings and yet no row, or have lost its last so long ago that no tombstone is left.
    for (const { windows } of progress?.ofStage('fold') ?? []) {
      const touched = windows.find((entry) => entry.topology === topology.name)?.firstDays ?? []
      for (const window of touched) if (!stamps.has(window)) stamps.set(window, 'no rows')
    }
    const firstLive = progress ? firstLiveWindow(topology, progress.of(SINK).sealedThrough) : Number.NEGATIVE_INFINITY
    return new Map([...stamps].filter(([window]) => window >= firstLive).sort(([a], [b]) => a - b))
  }

  rows<T extends Table>(table: T, first: Window, until: Window): Rows<RowOf<T>> {
    const range = isWindowed(table) ? windowRange(rowsKey(table), first, until) : under(rowsKey(table))
    return this.#rows(table, range) as Rows<RowOf<T>>
  }

  /** A client's rows in every table, or undefined if it has none. */
  async client(clientId: string): Promise<ClientReport | undefined> {
    const tables: [string, ClientReport['tables'][string]][] = []
    for (const topology of this.#parts.topologies) {
      const { period } = topology
      const windows = [...(await this.#stamps(topology)).keys()]
      for (const table of topology.tables.filter(({ kind }) => kind === 'client')) {
        const own = []
        for (const window of isWindowed(table) ? windows : [NO_WINDOW]) {
          const range = under(extended(windowKey(table, window), escapePart(clientId)))
          for (const { key, value } of await this.#rows(table, range).toArray()) {
            own.push({ key: isWindowed(table) ? { ...key, [period.unit]: period.nameOf(window) } : key, value })
          }
        }
        if (own.length > 0) tables.push([table.name, own])
      }
    }
    return tables.length > 0 ? { client_id: clientId, deleted: false, tables: Object.fromEntries(tables) } : undefined
  }

  async #stamps(topology: Topology): Promise<Map<Window, string>> {
    const entries = await new Rows(() => this.#parts.store.scan(under(stampsKey(topology)))).toArray()
    return new Map(entries.map(([key, stamp]) => [windowOfPart(partsOf(key)[2]), stamp.toString()]))
  }

  #rows(table: Table, range: KeyRange): Rows<Row> {
    const { topologies, store, decoderOf } = this.#parts
    const topology = topologies.find(({ tables }) => tables.some(({ name }) => name === table.name))
    if (!topology) return Rows.of([])
    const columns = columnsOf(topology, table)
    return new Rows(async function* () {
      const decoder = decoderOf(table)
      for await (const entries of store.scan(range)) {
        await decoder.prepare(entries.map(([, value]) => ({ value })))
        yield entries.map(([stored, bytes]) => {
          const parts = partsOf(stored)
          const key: Record<string, string> = {}
          for (let at = 0; at < columns.length; at++) key[columns[at]] = parts[3 + at]
          return { window: windowOfPart(parts[2]), key, value: decoder.decode(bytes) }
        })
      }
    })
  }
}
