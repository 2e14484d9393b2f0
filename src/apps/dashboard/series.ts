import type { Window } from '../../api/period.js'
import { Rows } from '../../api/rows.js'
import type { Row, Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { summariesKey, windowOfPart, windowPart } from '../../engine/keys.js'
import type { TableSource } from '../../engine/tables.js'
import { extended, partsOf, under } from '../../state/keys.js'
import type { Change, Store } from '../../state/store.js'
import type { Summariser } from './summarisers.js'

export type SummaryStore = Pick<Store, 'scan' | 'write'>

export interface SeriesOptions<Summary> {
  readonly topology: Topology
  readonly table: Table
  /** How many of the latest windows are summarised. */
  readonly length: number
  /** Names the settings that a summary depends on. */
  readonly settings?: string
  summarise(window: Window): Summariser<never, Summary>
}

/** A summary of each of a table's latest windows, made again only when the window's stamp changes. */
export class Series<Summary> {
  readonly topology: Topology
  readonly table: Table
  readonly #options: SeriesOptions<Summary>
  readonly #summaries = new Map<Window, { readonly stamp: string; readonly summary: Summary }>()
  /** The windows whose summaries differ from the store's. */
  readonly #unsaved = new Set<Window>()
  /** The stamps of the windows that are wanted and unsealed. */
  #stamps = new Map<Window, string>()

  constructor(options: SeriesOptions<Summary>) {
    this.topology = options.topology
    this.table = options.table
    this.#options = options
  }

  /** Oldest first. A sealed window's summary outlives its rows. */
  get summaries(): { window: Window; summary: Summary; isSealed: boolean }[] {
    return [...this.#summaries]
      .sort(([a], [b]) => a - b)
      .map(([window, { summary }]) => ({ window, summary, isSealed: !this.#stamps.has(window) }))
  }

  async load(store: SummaryStore): Promise<void> {
    for await (const entries of store.scan(under(this.#key()))) {
      for (const [key, json] of entries) this.#summaries.set(windowOfPart(partsOf(key)[3]), JSON.parse(String(json)))
    }
  }

  /** The write is not synced: a summary can be made again until its window is sealed, and sealing syncs the store. */
  async save(store: SummaryStore): Promise<void> {
    const changes = [...this.#unsaved].map((window): Change => {
      const kept = this.#summaries.get(window)
      return [this.#key(windowPart(window)), kept ? Buffer.from(JSON.stringify(kept)) : null]
    })
    if (changes.length > 0) await store.write(changes, { sync: false })
    this.#unsaved.clear()
  }

  /** Notes each window's stamp. Call it before reading rows, so that no summary is older than its stamp says. */
  setStamps(stamps: ReadonlyMap<Window, string>): void {
    const { length, settings = '' } = this.#options
    const windows = [...new Set([...stamps.keys(), ...this.#summaries.keys()])].sort((a, b) => b - a)
    for (const window of windows.splice(length)) if (this.#summaries.delete(window)) this.#unsaved.add(window)
    const live = windows.filter((window) => stamps.has(window))
    this.#stamps = new Map(live.map((window) => [window, `${stamps.get(window)} ${settings}`]))
  }

  /** The same rows. A whole pass over them summarises those of their windows that need it. */
  watching(rows: Rows<Row>, first: Window, until: Window): Rows<Row> {
    return new Rows(() => {
      const stale = this.#stale().filter(([window]) => window >= first && window < until)
      return stale.length === 0 ? rows.batches() : this.#summarising(rows, stale)
    })
  }

  /** Reads only the windows that have changed since they were last read. */
  async refresh(source: TableSource): Promise<void> {
    for (const [window] of this.#stale()) {
      const until = window + this.topology.period.days
      await this.watching(source.rows(this.table, window, until) as Rows<Row>, window, until).forEach(() => {})
    }
  }

  #stale(): [Window, string][] {
    return [...this.#stamps].filter(([window, stamp]) => this.#summaries.get(window)?.stamp !== stamp)
  }

  async *#summarising(rows: Rows<Row>, stale: readonly [Window, string][]): AsyncIterable<readonly Row[]> {
    const summarisers = new Map(stale.map(([window, stamp]) => [window, { stamp, ...this.#options.summarise(window) }]))
    for await (const batch of rows.batches()) {
      for (const row of batch) summarisers.get(row.window)?.add(row as never)
      yield batch
    }
    for (const [window, { stamp, finish }] of summarisers) {
      this.#summaries.set(window, { stamp, summary: finish() })
      this.#unsaved.add(window)
    }
  }

  #key(...rest: string[]): string {
    return rest.reduce(extended, summariesKey(this.table.name))
  }
}
