import { dayOfMicros } from '../../../api/time.js'
import { recordKey, StoreLedger } from '../../../sinks/ledger.js'
import { type OutputWindow, outputWindows } from '../../../sinks/output-windows.js'
import { describeFailure } from '../../../sinks/publication.js'
import { Sink } from '../../../sinks/sink.js'
import type { EmbeddedEngine } from '../embedded-engine.js'
import type { EmbeddedServiceOptions } from './options.js'

/** Even when nothing has changed, so that a file which was lost or damaged is written again. */
const MICROS_BETWEEN_REPAIRS = 10 * 60_000_000

/** Writes windows as they close or are corrected, and seals them once they are past retention. */
export class Closer {
  readonly #engine: EmbeddedEngine
  readonly #options: EmbeddedServiceOptions
  readonly #ledger: StoreLedger
  readonly #sink: Sink
  #published = { plan: '', at: Number.NEGATIVE_INFINITY }
  #announced: ReadonlyMap<string, string> | undefined
  #failures: readonly string[] = []

  constructor(engine: EmbeddedEngine, options: EmbeddedServiceOptions) {
    const { topologies, destinations } = options
    this.#engine = engine
    this.#options = options
    this.#ledger = new StoreLedger(engine.store)
    this.#sink = new Sink({ topologies, destinations, source: engine.tables, ledger: this.#ledger })
  }

  /** The windows that their outputs could not describe. They are tried again at each repair. */
  get failures(): readonly string[] {
    return this.#failures
  }

  /** Refuses a destination whose manifest is not ours to replace. */
  check(): Promise<void> {
    return this.#sink.check()
  }

  /**
   * Gives the time through which windows are sealed, or undefined if there was nothing to do. It asks a destination
   * nothing unless a closed window has changed, since each question to S3 is a request.
   */
  async closeDue(now: number): Promise<number | undefined> {
    const { topologies, graceSeconds, events } = this.#options
    const { watermark } = this.#engine.progress
    const closedBy = watermark - graceSeconds * 1e6
    const sealBy = Math.min(this.#engine.lateBefore, closedBy)
    const due = (await outputWindows(topologies, this.#engine.tables)).filter(({ closesAt }) => closesAt <= closedBy)
    const plan = JSON.stringify([dayOfMicros(sealBy), due.map(({ output, window, stamp }) => [output, window, stamp])])
    if (plan === this.#published.plan && Math.abs(now - this.#published.at) < MICROS_BETWEEN_REPAIRS) return undefined

    await this.#publish(watermark, 'closed', due)
    let through: number | undefined
    if (Number.isFinite(sealBy)) {
      await events.sealing?.()
      through = (await this.#sink.seal(sealBy)).through
    }
    this.#published = { plan, at: now }
    return through
  }

  /** Writes the open windows too, as not final. */
  writeAll(): Promise<void> {
    return this.#publish(this.#engine.progress.watermark, 'all', [])
  }

  async #publish(watermark: number, only: 'closed' | 'all', due: readonly OutputWindow[]): Promise<void> {
    const { graceSeconds, events } = this.#options
    const stamps = async (): Promise<Map<string, string>> =>
      new Map((await this.#ledger.load()).map((record) => [recordKey(record), `${record.stamp} ${record.final}`]))
    // Kept through a failure, after which the ledger is ahead of the files.
    this.#announced ??= await stamps()
    const before = this.#announced
    const { failures } = await this.#sink.publish({ watermark, only, graceMicros: graceSeconds * 1e6 })
    const after = await stamps()
    this.#announced = after

    this.#failures = failures.map(describeFailure)
    for (const failure of this.#failures) events.log('error', failure)
    for (const window of due) {
      if (after.get(recordKey(window)) === before.get(recordKey(window))) continue
      events.log('info', 'wrote a window', { output: window.output, window: window.window })
      events.windowWritten(window.output, window.closesAt)
    }
  }
}
