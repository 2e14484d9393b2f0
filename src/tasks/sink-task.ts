import type { Coverage } from '../engine/coverage.js'
import { NEVER } from '../engine/expiry.js'
import { midnightBefore, type Seal } from '../engine/reopening.js'
import type { TableSource } from '../engine/tables.js'
import { Extents, withDaysOf } from '../sinks/extents.js'
import { recordKey } from '../sinks/ledger.js'
import { entryOf, type ManifestEntry } from '../sinks/manifest.js'
import { outputWindows } from '../sinks/output-windows.js'
import { describeFailure, type PublishSummary } from '../sinks/publication.js'
import { type PublishOptions, Sink, type SinkOptions } from '../sinks/sink.js'
import { whyLeftOut } from '../sinks/taken-folders.js'
import type { WindowEncoder } from '../sinks/window-draft.js'
import { problemsOfFiles } from './file-problems.js'
import { TableView, unsealed } from './table-view.js'
import { FIRST_CHECKPOINT, Task, type TaskContext } from './task.js'

/** What a sink task tells the program that runs it. */
export interface SinkEvents {
  /** A window that closed at this time has been written, for the first time or again. */
  windowWritten?(output: string, closedAt: number): void
  /** Windows are about to be sealed, and their rows to expire. The task waits for this. */
  sealing?(): Promise<void>
}

export interface SinkTaskOptions extends Omit<SinkOptions, 'topologies' | 'encoder'> {
  /** What `source` reads, for other threads to read too. It is `source` itself unless given. */
  readonly tables?: TableView
  /** How long the watermark must be past a window's close before its files are written. */
  readonly graceSeconds?: number
  readonly events?: SinkEvents
  /** Microseconds since 1970. This machine's clock, if absent. */
  now?(): number
}

/** How far the tables have come. All that was committed before these times passed must be in them. */
export interface SinkInput extends Pick<PublishOptions, 'watermark' | 'only' | 'isFinal'> {
  /** No ping that was submitted before this time can reach a table any more. */
  readonly lateBefore: number
  readonly coverage: Coverage
}

export interface SinkOutput {
  /** Undefined if nothing was due. */
  readonly published?: PublishSummary
  /** Why windows are being withheld, a line each. */
  readonly failures: readonly string[]
  /** For the runtime to commit, which lets the other tasks expire those windows. */
  readonly sealedThrough: number
}

/** Even when nothing has changed, so that a lost file is written again which the looks in between have missed. */
const MICROS_BETWEEN_REPAIRS = 5 * 60_000_000
/** One deletion request can correct every unsealed window, so a trickle of them would keep the sink writing for ever. */
const PART_OF_TIME_FOR_CORRECTIONS = 0.1
const MOST_MICROS_BETWEEN_CORRECTIONS = 60_000_000

/** Writes windows as they close or are corrected, repairs their files, and seals them once no ping can reach them. */
export class SinkTask extends Task<SinkInput, SinkOutput> {
  readonly #options: SinkTaskOptions
  readonly #source: TableSource
  readonly #sink: Sink
  #leftOut: readonly string[] = []
  #lastPass = { plan: '', stamps: '', at: NEVER, took: 0, failures: [] as string[] }
  /** What the ledger said of each window when it was last told of. */
  #announced: ReadonlyMap<string, string> | undefined
  /** The files that this state had written by then. */
  #written: readonly ManifestEntry[] = []
  #hasToldOfLeft = false

  constructor(context: TaskContext, { sealedThrough, reopening }: Seal, options: SinkTaskOptions) {
    super(context, { ...FIRST_CHECKPOINT, sealedThrough, reopening }, 'running')
    this.#options = options
    this.#source = unsealed(options.source, () => this.seal)
    this.#sink = new Sink({
      ...options,
      source: this.#source,
      topologies: context.topologies,
      encoder: () => this.#encoderInThreads(),
    })
  }

  /** Refuses a destination whose manifest is not ours to replace. */
  check(): Promise<void> {
    return this.#sink.check()
  }

  /** No transaction can hold a file, so it commits to its ledger before it puts files in place, and repairs after a crash. */
  async process({ lateBefore, coverage: counted, ...reached }: SinkInput): Promise<SinkOutput> {
    const { topologies, problems } = this.context
    const { sealedThrough } = this.checkpoint
    const { graceSeconds = 0, events, now = () => Date.now() * 1000 } = this.#options
    this.#announced ??= await this.#ledgerNow()
    const publishing = { ...reached, coverage: await this.coverageOf(counted) }
    const graceMicros = graceSeconds * 1e6
    const closedBy = publishing.watermark - graceMicros
    const sealBy = midnightBefore(Math.min(lateBefore, closedBy))

    // 1. Find what is due. If that is as it was, ask the destinations little, since each question to S3 is a request.
    const due = (await outputWindows(topologies, this.#source)).filter(({ closesAt }) => closesAt <= closedBy)
    const extents = new Extents(topologies, publishing)
    const plan = JSON.stringify([sealBy, due.map((each) => [each.output, each.window, extents.of(each)])])
    const stamps = due.map(({ stamp }) => stamp).join()
    const at = now()
    if (publishing.only === 'closed' && this.#canWait(plan, stamps, at) && !(await this.#sink.hasChanged()))
      return { sealedThrough, failures: this.#lastPass.failures }
    // If this pass fails, the next must not be skipped.
    this.#lastPass.plan = ''

    // 2. Write the files. A window that its output cannot describe whole is withheld.
    const published = await this.#sink.publish({ ...publishing, graceMicros })
    const failures = published.failures.map(describeFailure)
    problems.set(
      'outputs',
      published.failures.map((failure, at) => ({
        kind: 'output-failed',
        subject: `${failure.output} ${failure.window}`,
        message: failures[at],
      })),
    )
    problems.set('files', problemsOfFiles(published))
    if (publishing.only === 'closed') this.#tellOfLeft(published.leftFromEarlier)
    for (const output of published.leftOut)
      if (!this.#leftOut.includes(output)) problems.tell('info', `${whyLeftOut(output)}.`)
    this.#leftOut = published.leftOut

    // 3. Tell of the windows that changed. After a failure the ledger is ahead of the files, so it is compared with what was last told.
    const [before, after] = [this.#announced, await this.#ledgerNow()]
    this.#announced = after
    for (const window of due) {
      if (after.get(recordKey(window)) !== before.get(recordKey(window)))
        events?.windowWritten?.(window.output, window.closesAt)
    }

    // 4. Seal the windows that are past retention and whose files are current.
    if (sealBy > sealedThrough) {
      await events?.sealing?.()
      const { through } = await this.#sink.seal(sealBy)
      this.update({ sealedThrough: Math.max(sealedThrough, midnightBefore(through)) })
    }
    this.#lastPass = { plan, stamps, at, took: now() - at, failures }
    return { published, failures, sealedThrough: this.checkpoint.sealedThrough }
  }

  /** Format 1 did not count where its input began, so its files tell. */
  async coverageOf(counted: Coverage): Promise<Coverage> {
    this.#announced ??= await this.#ledgerNow()
    return counted.isUnrecorded ? withDaysOf(this.#written, this.context.topologies, counted) : counted
  }

  /** Is told of the runtime's seal, which a reopening may have moved back. */
  follow(seal: Seal): void {
    this.learnSeal(seal)
  }

  /** For when the task moves to another instance, which then has them. */
  forgetProblems(): void {
    for (const source of ['outputs', 'files']) this.context.problems.set(source, [])
  }

  /** A window that closes, or is to be sealed, changes the plan. A correction changes only the stamps. */
  #canWait(plan: string, stamps: string, at: number): boolean {
    const last = this.#lastPass
    const forCorrections = Math.min(last.took / PART_OF_TIME_FOR_CORRECTIONS, MOST_MICROS_BETWEEN_CORRECTIONS)
    return (
      plan === last.plan && Math.abs(at - last.at) < (stamps === last.stamps ? MICROS_BETWEEN_REPAIRS : forCorrections)
    )
  }

  async #encoderInThreads(): Promise<WindowEncoder | undefined> {
    const { taskThreads } = this.context
    const { source, tables = source } = this.#options
    if (!(tables instanceof TableView && taskThreads && (await taskThreads.takeWindows()))) return undefined
    return { atOnce: taskThreads.count + 1, encode: (window, open) => taskThreads.encode(window, tables, open) }
  }

  /** A job has this in its result. */
  #tellOfLeft(files: number): void {
    if (files === 0 || this.#hasToldOfLeft) return
    this.#hasToldOfLeft = true
    const message = `${files} listed files are from an earlier state; no correction or deletion request reaches those whose pings this one never reads`
    this.context.problems.tell('info', message)
  }

  async #ledgerNow(): Promise<Map<string, string>> {
    const records = await this.#options.ledger.load()
    const own = records.filter(({ stamp }) => stamp !== '')
    this.#written = own.flatMap((record) => record.files.map((file) => entryOf(file, record)))
    return new Map(records.map((record) => [recordKey(record), `${record.stamp} ${record.final}`]))
  }
}
