import pLimit from 'p-limit'
import type { TableSource } from '../engine/table-source.js'
import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { causeOf } from '../util/errors.js'
import { DestinationError } from './base-destination.js'
import type { Catalogue } from './catalogue.js'
import type { Inventory } from './inventory.js'
import type { WindowRecord } from './ledger.js'
import type { OutputWindow } from './output-windows.js'
import type { OutputFailure, OutputSummary } from './summary.js'
import { WindowDraft } from './window-draft.js'

/** Most of these wait for the disk or the network. */
const WINDOWS_AT_ONCE = 12
/** One is encoded while another waits for its rows. More would only keep more rows alive for the collector to copy. */
const ENCODED_AT_ONCE = 2
/** Drafts for S3 wait in memory, so a batch ends at this size. */
const BATCH_BYTES = 64 << 20

export interface PublicationParts {
  readonly source: TableSource
  readonly catalogue: Catalogue
  readonly inventories: readonly Inventory[]
  readonly outputNames: readonly string[]
  isCurrent(record: WindowRecord): boolean
  isFinal(window: OutputWindow): boolean
  beforePublish(): Promise<void>
}

/** The writing done by one publish, and its tally. */
export class Publication {
  readonly outputs: readonly OutputSummary[]
  readonly failures: OutputFailure[] = []
  readonly #parts: PublicationParts

  constructor(parts: PublicationParts) {
    this.#parts = parts
    this.outputs = parts.outputNames.map((name) => ({ name, written: 0, unchanged: 0, removed: 0, rows: 0 }))
  }

  /** For a window whose files are right as they are. */
  keep(window: OutputWindow, record: WindowRecord): void {
    const final = this.#parts.isFinal(window)
    if (final !== record.final) this.#parts.catalogue.set({ ...record, final })
    const tally = this.#tallyOf(window)
    tally.unchanged += record.files.length
    for (const { rows } of record.files) tally.rows += rows
  }

  async write(windows: readonly OutputWindow[]): Promise<void> {
    for (let waiting = windows; waiting.length > 0; ) {
      const batch: WindowDraft[] = []
      try {
        await this.#commit(await this.#draftSome(waiting, batch))
      } finally {
        await Promise.all(batch.map((draft) => draft.discard()))
      }
      waiting = waiting.slice(batch.length)
    }
  }

  /** Drafts the first windows into `batch` until it is full, and gives those that did not fail. */
  async #draftSome(windows: readonly OutputWindow[], batch: WindowDraft[]): Promise<WindowDraft[]> {
    const inTurn = pLimit(ENCODED_AT_ONCE)
    let batchBytes = 0
    const drafts = await mapAtOnce(windows, WINDOWS_AT_ONCE, async (window) => {
      if (batchBytes >= BATCH_BYTES) return []
      const draft = new WindowDraft(window, this.#parts.inventories)
      batch.push(draft)
      try {
        await inTurn(() => draft.encodeFrom(this.#parts.source))
      } catch (error) {
        if (error instanceof DestinationError) throw error
        await this.#fail(draft, error)
        return []
      }
      for (const { bytes } of draft.files) batchBytes += bytes
      await draft.finish()
      return [draft]
    })
    return drafts.flat()
  }

  /**
   * The ledger is written before the files. After a kill in between, the next publish finds files that do not
   * match their records and writes them again, and no revision ever names two contents.
   */
  async #commit(drafts: readonly WindowDraft[]): Promise<void> {
    const { catalogue, inventories, isCurrent, isFinal, beforePublish } = this.#parts
    const revised: WindowDraft[] = []
    for (const draft of drafts) {
      try {
        catalogue.revise({ ...draft.window, final: isFinal(draft.window) }, draft.files, isCurrent)
        revised.push(draft)
      } catch (error) {
        await this.#fail(draft, error)
      }
    }
    if (revised.length === 0) return
    await catalogue.save()
    await beforePublish()

    const files = revised.flatMap((draft) => draft.files)
    await allEnded(
      inventories.map((inventory) =>
        inventory.publish(
          files.flatMap((file) => {
            const draft = file.drafts.get(inventory)
            return draft ? [[file, draft] as const] : []
          }),
        ),
      ),
    )
    for (const { window, files } of revised) {
      const tally = this.#tallyOf(window)
      for (const { drafts, rows } of files) {
        tally[drafts.size > 0 ? 'written' : 'unchanged']++
        tally.rows += rows
      }
      for (const { path } of catalogue.find(window)?.removed ?? []) {
        if ((await allEnded(inventories.map((inventory) => inventory.remove(path)))).includes(true)) tally.removed++
      }
    }
  }

  async #fail(draft: WindowDraft, error: unknown): Promise<void> {
    const { output, window } = draft.window
    this.failures.push({ output, window, message: causeOf(error).replace(/\s+/g, ' ') })
    await draft.discard()
  }

  #tallyOf({ output }: OutputWindow): OutputSummary {
    return this.outputs.find(({ name }) => name === output) as OutputSummary
  }
}
