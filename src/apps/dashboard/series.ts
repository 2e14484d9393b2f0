import pLimit from 'p-limit'
import type { Window } from '../../api/period.js'
import { Rows } from '../../api/rows.js'
import { isWindowed, type Row, type Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { keptWindows } from '../../engine/history.js'
import type { TableView } from '../../tasks/table-view.js'

export type Tables = Pick<TableView, 'windows' | 'rows' | 'sealing' | 'store'>

/** Takes the rows of one window, in order, and gives their summary. */
export interface Summarizer<AnyRow, Summary> {
  add(row: AnyRow): void
  finish(): Summary
}

export interface SeriesOptions<Summary> {
  readonly source: Tables
  readonly topology: Topology
  readonly table: Table
  /** How many of the latest windows are read. */
  readonly length: number
  /** Summaries of windows whose rows are gone. */
  readonly former?: (() => Promise<ReadonlyMap<Window, Summary>>) | undefined
  /** Starts on one window. `share` is the part of the series' memory that its summary may take. */
  summarize(share: number): Summarizer<never, Summary>
}

/** What a summary was made from. Two with the same stamp are the same. */
export type Stamps = readonly (readonly [Window, string])[]

/** A table with no windows is summarized as this one. */
const NO_WINDOW = 0

/** A summary of each of a table's latest windows. It is kept in memory only, and made again when the window changes. */
export class Series<Summary> {
  readonly topology: Topology
  readonly table: Table
  /** How many windows were too old to be read, when they were last listed. */
  earlier = 0
  readonly #options: SeriesOptions<Summary>
  readonly #made = new Map<Window, { readonly stamp: string; readonly summary: Summary }>()
  readonly #inTurn = pLimit(1)
  /** Oldest first. A window that has only a former summary has no stamp. */
  #wanted: readonly (readonly [Window, string | undefined])[] = []
  #share = 1
  #former: { readonly sealedThrough: number; readonly summaries: ReadonlyMap<Window, Summary> } | undefined

  constructor(options: SeriesOptions<Summary>) {
    this.topology = options.topology
    this.table = options.table
    this.#options = options
  }

  /** The last of the listed windows that has only a former summary. */
  get lastFormer(): Window | undefined {
    return this.#wanted.findLast(([, stamp]) => stamp === undefined)?.[0]
  }

  get stamps(): Stamps {
    return [...this.#made].map(([window, { stamp }]) => [window, stamp])
  }

  /** The former summaries are read again after each seal, before which the outdated ones are removed. */
  async formerSummaries(): Promise<ReadonlyMap<Window, Summary>> {
    const { sealedThrough } = this.#options.source.sealing()
    if (this.#former?.sealedThrough !== sealedThrough) {
      this.#former = { sealedThrough, summaries: (await this.#options.former?.()) ?? new Map() }
    }
    return this.#former.summaries
  }

  /** Takes summaries that were made elsewhere. Each is used for as long as its window has that stamp. */
  adopt(stamps: Stamps, windows: readonly { readonly window: Window; readonly summary: Summary }[]): void {
    const stampOf = new Map(stamps)
    for (const { window, summary } of windows) this.#made.set(window, { stamp: stampOf.get(window) ?? '', summary })
  }

  /** Notes each window's version. It comes before any read of rows, so that no summary is older than its stamp says. */
  async list(): Promise<void> {
    const { source, topology, table, length } = this.#options
    const all = [...(await source.windows(topology))]
    const former = await this.formerSummaries()
    const sealing = source.sealing()
    const isKept = keptWindows(topology, sealing, [table])
    // The rows of a table with no windows also expire as the seal moves.
    const versions = new Map(
      isWindowed(table) ? all.filter(([window]) => isKept(window)) : [[NO_WINDOW, `${all} ${sealing.sealedThrough}`]],
    )
    const windows = [...new Set([...versions.keys(), ...former.keys()])].sort((a, b) => a - b)
    this.earlier = windows.splice(0, Math.max(windows.length - length, 0)).length
    // Rounded, so that one more window seldom has all the others read again.
    this.#share = 2 ** -Math.ceil(Math.log2(windows.length || 1))
    this.#wanted = windows.map((window) => [
      window,
      versions.has(window) ? `${versions.get(window)} ${this.#share}` : undefined,
    ])
    const kept = new Set(windows.filter((window) => versions.has(window)))
    for (const window of this.#made.keys()) if (!kept.has(window)) this.#made.delete(window)
  }

  /** The same rows. A whole pass over them summarizes those of their windows that need it. */
  watching(rows: Rows<Row>, first: Window, until: Window): Rows<Row> {
    return new Rows(() => {
      const stale = this.#stale().filter(([window]) => window >= first && window < until)
      return stale.length === 0 ? rows.batches() : this.#summarizing(rows, stale)
    })
  }

  /** Oldest first. It reads only the windows that have changed since they were last read. */
  read(): Promise<{ window: Window; summary: Summary }[]> {
    const { source, topology, table } = this.#options
    return this.#inTurn(async () => {
      await this.list()
      for (const stale of this.#stale()) {
        const rows = source.rows(table, stale[0], stale[0] + topology.period.days) as Rows<Row>
        for await (const _batch of this.#summarizing(rows, [stale]));
      }
      const former = await this.formerSummaries()
      return this.#wanted.flatMap(([window]) => {
        const summary = this.#made.get(window)?.summary ?? former.get(window)
        return summary === undefined ? [] : [{ window, summary }]
      })
    })
  }

  #stale(): Stamps {
    return this.#wanted.filter(([window, stamp]) => this.#made.get(window)?.stamp !== stamp) as Stamps
  }

  async *#summarizing(rows: Rows<Row>, stale: Stamps): AsyncIterable<readonly Row[]> {
    const { summarize } = this.#options
    const summarizers = new Map(stale.map(([window, stamp]) => [window, { stamp, ...summarize(this.#share) }]))
    const hasWindows = isWindowed(this.table)
    for await (const batch of rows.batches()) {
      for (const row of batch) summarizers.get(hasWindows ? row.window : NO_WINDOW)?.add(row as never)
      yield batch
    }
    for (const [window, { stamp, finish }] of summarizers) this.#made.set(window, { stamp, summary: finish() })
  }
}
