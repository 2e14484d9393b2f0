import pLimit from 'p-limit'
import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { causeOf } from '../util/errors.js'
import { DestinationError } from './base-destination.js'
import type { Extents } from './extents.js'
import type { Inventory } from './inventory.js'
import { type Differences, keptIn } from './kept-files.js'
import type { FileRevisions, WindowRecord } from './ledger.js'
import type { OutputWindow } from './output-windows.js'
import { WindowDraft, type WindowEncoder } from './window-draft.js'

export interface OutputSummary {
  readonly name: string
  /** Files that were put into at least one destination. */
  written: number
  unchanged: number
  removed: number
  /** The rows of the written and the unchanged files. */
  rows: number
}

/** A window that an output could not describe. Its earlier files stay, and the next publish tries again. */
export interface OutputFailure {
  readonly output: string
  readonly window: string
  readonly message: string
}

export function describeFailure({ output, window, message }: OutputFailure): string {
  return `output ${output} failed on window ${window}: ${message}`
}

export interface PublishSummary extends Differences {
  /** Every output, in the order of the topologies. */
  readonly outputs: readonly OutputSummary[]
  readonly failures: readonly OutputFailure[]
  /** Listed files of unsealed windows that the source does not know: an earlier run wrote them. */
  readonly leftFromEarlier: number
  /** The built-in outputs whose folder a user's has taken. */
  readonly leftOut: readonly string[]
}

/** Beside those being encoded, so many windows may wait for the disk or the network. */
const WINDOWS_WAITING = 10
/** Drafts for S3 wait in memory, so a batch ends at this size. */
const BATCH_BYTES = 64 << 20

export interface PublicationOptions {
  encoder(): WindowEncoder | Promise<WindowEncoder>
  readonly revisions: FileRevisions
  readonly inventories: readonly Inventory[]
  readonly extents: Extents
  readonly outputNames: readonly string[]
  isCurrent(record: WindowRecord): boolean
  beforePublish(): Promise<void>
}

/** The writing done by one publish, and its summary. */
export class Publication {
  readonly outputs: readonly OutputSummary[]
  readonly failures: OutputFailure[] = []
  readonly #options: PublicationOptions

  constructor(options: PublicationOptions) {
    this.#options = options
    this.outputs = options.outputNames.map((name) => ({ name, written: 0, unchanged: 0, removed: 0, rows: 0 }))
  }

  /** Counts a window whose files need no change, and updates its extent. */
  keep(window: OutputWindow, record: WindowRecord): void {
    this.#options.revisions.update(record, this.#options.extents.of(window))
    const summary = this.#summaryOf(window)
    summary.unchanged += record.files.length
    for (const { rows } of record.files) summary.rows += rows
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
    const encoder = await this.#options.encoder()
    const inTurn = pLimit(encoder.atOnce)
    let batchBytes = 0
    const drafts = await mapAtOnce(windows, WINDOWS_WAITING + encoder.atOnce, async (window) => {
      if (batchBytes >= BATCH_BYTES) return []
      const draft = new WindowDraft(window, this.#inventoriesFor(window))
      batch.push(draft)
      try {
        await inTurn(() => encoder.encode(window, (path) => draft.open(path)))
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
    const { revisions, inventories, isCurrent, extents, beforePublish } = this.#options
    const revised: WindowDraft[] = []
    for (const draft of drafts) {
      try {
        revisions.revise(draft.window, extents.of(draft.window), draft.files, isCurrent)
        revised.push(draft)
      } catch (error) {
        await this.#fail(draft, error)
      }
    }
    if (revised.length === 0) return
    await revisions.save()
    await beforePublish()

    const files = revised.flatMap((draft) => draft.files)
    await allEnded(inventories.map((inventory) => inventory.publish(files)))
    for (const { window, files, inventories: written } of revised) {
      const summary = this.#summaryOf(window)
      for (const { drafts, rows } of files) {
        summary[drafts.size > 0 ? 'written' : 'unchanged']++
        summary.rows += rows
      }
      for (const { path } of revisions.find(window)?.removed ?? []) {
        if ((await allEnded(written.map((inventory) => inventory.remove(path)))).includes(true)) summary.removed++
      }
    }
  }

  async #fail(draft: WindowDraft, error: unknown): Promise<void> {
    const { output, window } = draft.window
    this.failures.push({ output, window, message: causeOf(error).replace(/\s+/g, ' ') })
    await draft.discard()
  }

  /** Those that keep no file of another input for the window. */
  #inventoriesFor(window: OutputWindow): Inventory[] {
    const { inventories, revisions } = this.#options
    return inventories.filter((inventory) => keptIn(inventory, revisions.find(window)).length === 0)
  }

  #summaryOf({ output }: OutputWindow): OutputSummary {
    return this.outputs.find(({ name }) => name === output) as OutputSummary
  }
}
