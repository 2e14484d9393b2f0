import type { Window } from '../../api/period.js'
import { bundledSchema } from '../../api/schema.js'
import type { Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { versionKey } from '../../engine/keys.js'
import { Mistakes } from '../../engine/mistakes.js'
import { liveWindows } from '../../engine/reopening.js'
import { bytesOfRow, type RowChange, storeRows } from '../../engine/row-pages.js'
import { addWindow, type EncodedRow, isFiled, type WindowSets } from '../../engine/tables.js'
import { type Codec, codecFor } from '../../state/avro.js'
import type { ChangeWriter, Store, StoreBatch } from '../../state/store.js'
import type { Transaction } from '../../tasks/task.js'
import { mapAtOnce } from '../../util/concurrency.js'
import { PROGRESS_KEY, type Progress, progressCodec } from './keys.js'

const WINDOWS_AT_ONCE = 16

const versionCodec: Codec<{ commit: number }> = codecFor(bundledSchema('window-stamp'))

/** What the transactions of one embedded state share. */
export interface TransactionTarget {
  readonly store: Store
  readonly topologies: readonly Topology[]
  /** The progress that a commit brings, from the tasks' checkpoints as they now stand. */
  nextProgress(): Progress
  committed(progress: Progress): void
}

/** One synced RocksDB batch, which all the tasks of a commit write to. It keeps the rows that files are made from. */
export class BatchTransaction implements Transaction {
  readonly put: ChangeWriter['put']
  readonly remove: ChangeWriter['remove']
  readonly published: ReadonlySet<Table>
  readonly maxRowBytes = Number.POSITIVE_INFINITY
  readonly mistakes = new Mistakes()
  /** Is told once the batch is whole, while it is being written. */
  onWriting: (() => void) | undefined
  readonly #target: TransactionTarget
  readonly #batch: StoreBatch
  readonly #changed: WindowSets = new Map()
  /** They come by client, and are stored by window. */
  readonly #rows = new Map<Table, Map<Window, RowChange[]>>()
  #rowBytes = 0

  constructor(target: TransactionTarget) {
    this.#target = target
    this.#batch = target.store.begin()
    this.put = this.#batch.put
    this.remove = this.#batch.remove
    for (const topology of target.topologies) {
      for (const table of topology.tables)
        if (table.kind === 'client' && isFiled(topology, table)) this.#rows.set(table, new Map())
    }
    this.published = new Set(this.#rows.keys())
  }

  get bytes(): number {
    return this.#batch.bytes + this.#rowBytes
  }

  publish(row: EncodedRow): void {
    const windows = this.#rows.get(row.table) as Map<Window, RowChange[]>
    const change = row as EncodedRow & RowChange
    const neighbours = windows.get(row.window)
    if (neighbours) neighbours.push(change)
    else windows.set(row.window, [change])
    this.#rowBytes += bytesOfRow(change)
  }

  /** Gives these windows a new version, so that their files are looked at. */
  markChanged(windows: WindowSets): void {
    for (const [topology, own] of windows) for (const window of own) addWindow(this.#changed, topology, window)
  }

  /** Lists sealed windows that have been given groups. A commit gives a version only to live ones. */
  markSealed(windows: WindowSets): void {
    const version = versionCodec.encode({ commit: this.#target.nextProgress().commits })
    for (const [topology, own] of windows) for (const window of own) this.put(versionKey(topology, window), version)
  }

  async commit(): Promise<void> {
    await this.#storeRows()
    const progress = this.#target.nextProgress()
    const version = versionCodec.encode({ commit: progress.commits })
    for (const topology of this.#target.topologies) {
      const isLive = liveWindows(topology, progress)
      for (const window of this.#changed.get(topology.name) ?? []) {
        if (isLive(window)) this.put(versionKey(topology.name, window), version)
      }
    }
    this.put(PROGRESS_KEY, progressCodec.encode(progress))
    this.onWriting?.()
    await this.#batch.write({ sync: true })
    this.#target.committed(progress)
  }

  close(): void {
    this.#batch.close()
  }

  async #storeRows(): Promise<void> {
    const { store, topologies } = this.#target
    for (const { name, tables } of topologies) {
      for (const table of tables) {
        await mapAtOnce([...(this.#rows.get(table) ?? [])], WINDOWS_AT_ONCE, ([window, rows]) => {
          addWindow(this.#changed, name, window)
          return storeRows(store, table, rows, this.#batch)
        })
      }
    }
    this.#rows.clear()
  }
}
