import { MICROS_PER_DAY } from '../../api/time.js'
import type { Rejection, Upload } from '../../decode/records.js'
import type { Coverage } from '../../engine/coverage.js'
import { NEVER } from '../../engine/expiry.js'
import type { ClientReport } from '../../engine/stored-client.js'
import { StoreLedger } from '../../sinks/ledger.js'
import type { Store } from '../../state/store.js'
import { Problems, problemOfLoss } from '../../tasks/problems.js'
import { SinkTask } from '../../tasks/sink-task.js'
import type { TableView } from '../../tasks/table-view.js'
import { latePings, pingsAhead } from '../../tasks/time-problems.js'
import { newController } from '../../util/concurrency.js'
import { causeOf } from '../../util/errors.js'
import { watchProblems } from '../common/control.js'
import { periodically } from '../common/retry.js'
import { decodingThreads, type Service, type ServiceOptions, type ServiceStatus } from '../common/service.js'
import { Standstills, stalledAmong } from '../common/stalls.js'
import { LetterFiles } from './dead-letters.js'
import { EmbeddedRuntime } from './runtime.js'
import { SpoolSource } from './spool-source.js'

const FOLLOW_PAUSE_MS = 200
const WRITE_PAUSE_MS = 1000
const LOOK_EVERY_MS = 250
const STALLED_AFTER_MS = 120_000
/** A longer backlog is safe in the spool, and waits for the next start. */
const STOP_PATIENCE_MS = 5000

interface Options extends ServiceOptions {
  readonly problems: Problems
  /** Microseconds since 1970. */
  now(): number
  readonly stalledAfterMs?: number
}

/** The service on one machine: uploads go to a spool, the tasks follow it, and windows are written as they close. */
export class EmbeddedService implements Service {
  readonly tables: TableView
  readonly store: Store
  readonly stopped: Promise<void>
  readonly #runtime: EmbeddedRuntime
  readonly #source: SpoolSource
  readonly #sink: SinkTask
  readonly #letters: LetterFiles
  readonly #options: Options
  readonly #stopping = newController()
  readonly #standstills = new Standstills(LOOK_EVERY_MS)
  #passes = 0
  #isWriteFailing = false
  #isClosed = false
  #isInterrupted = false

  private constructor(runtime: EmbeddedRuntime, source: SpoolSource, sink: SinkTask, options: Options) {
    this.tables = runtime.tables
    this.store = runtime.store
    this.#runtime = runtime
    this.#source = source
    this.#sink = sink
    this.#letters = new LetterFiles(runtime.store, options.destinations)
    this.#options = options
    this.stopped = this.#live()
  }

  /** `now` is this machine's clock unless it is given. */
  static async open(
    given: ServiceOptions & Partial<Pick<Options, 'now' | 'stalledAfterMs'>>,
  ): Promise<EmbeddedService> {
    const options = { now: () => Date.now() * 1000, ...given, problems: new Problems(given.events.log) }
    const runtime = await EmbeddedRuntime.open({ ...options, isService: true, threads: decodingThreads(options) })
    try {
      const sink = new SinkTask(options, runtime.progress, {
        ...options,
        source: runtime.tables,
        ledger: new StoreLedger(runtime.store),
      })
      await sink.check()
      return new EmbeddedService(runtime, await SpoolSource.open(runtime, options), sink, options)
    } catch (error) {
      await runtime.close()
      throw error
    }
  }

  get coverage(): Coverage {
    return this.#runtime.coverage
  }

  submit(upload: Upload): Promise<void> {
    return this.#source.spool.append(upload)
  }

  now(): number {
    return this.#source.clock.now()
  }

  async status(): Promise<ServiceStatus> {
    const { accepted, duplicates, ignored, rejected, losses } = this.#runtime.progress
    const { problems } = this.#options
    problems.set('losses', losses.map(problemOfLoss))
    const { spool, watermark, lagRecords, lagSeconds } = this.#source
    this.#showSpoolFailure()
    return {
      ready: spool.failure === undefined && !this.#stopping.signal.aborted,
      tally: { accepted, duplicates, ignored, rejected },
      watermark: Number.isFinite(watermark) ? watermark : null,
      heldBackBy: lagRecords > 0 ? 'the spool' : null,
      lagRecords,
      lagSeconds,
      restore: null,
      // A store that has failed may be closed at any moment, to be opened again.
      stateBytes: this.#isClosed || this.#runtime.hasFailed ? 0 : this.store.sizeInBytes(),
      problems: problems.open,
      ignoredBy: problems.findings.ignoredBy,
      losses,
    }
  }

  client(clientId: string): Promise<ClientReport | undefined> {
    return this.#runtime.client(clientId)
  }

  async recentDeadLetters(): Promise<readonly Rejection[]> {
    return this.#source.recentLetters
  }

  stop(): Promise<void> {
    this.#isInterrupted = true
    this.#stopping.abort()
    return this.stopped
  }

  get #retainedFrom(): number {
    return this.#source.clock.hasJumped ? NEVER : this.now() - this.#runtime.retention.days * MICROS_PER_DAY
  }

  async #live(): Promise<void> {
    const { problems, untilCaughtUp } = this.#options
    const { signal } = this.#stopping
    // Each has its own loop, so that a destination which is down or slow holds up nothing but its files.
    const writing = periodically({ name: 'writing files', problems, signal }, WRITE_PAUSE_MS, () => this.#write())
    try {
      await Promise.all([
        watchProblems(
          {
            name: 'serve',
            control: this.#runtime.control,
            problems,
            losses: () => this.#runtime.progress.losses,
            review: () => this.#showTimeProblems(),
          },
          signal,
        ),
        this.#runtime.retention.watch(signal),
        this.#runtime.history.watch(signal),
        periodically({ name: 'committing', problems, signal }, FOLLOW_PAUSE_MS, () => this.#follow()),
        periodically({ name: 'looking for stalls', problems, signal }, LOOK_EVERY_MS, async () => this.#showStalls()),
        periodically({ name: 'pruning the spool', problems, signal }, WRITE_PAUSE_MS, () => this.#tidy()),
      ])
      await this.#source.spool.close()
      const deadline = performance.now() + STOP_PATIENCE_MS
      // A job whose commit failed once may still have a long backlog, and must not end as if it had none.
      const mayGoOn = (): boolean => !this.#isInterrupted || performance.now() < deadline
      while (!(await this.#source.consume()) && mayGoOn());
      await writing
      if (untilCaughtUp) {
        await this.#writeWindows('all')
        await this.#letters.flush(this.now())
        problems.throwIfFailed()
      } else if (!this.#isWriteFailing) {
        // The letters are safe in the store, so a destination that is down neither holds up a stop nor fails it.
        await this.#letters.flush(this.now()).catch((error) => problems.tell('warn', causeOf(error)))
      }
    } finally {
      await writing
      this.#isClosed = true
      await this.#runtime.close()
    }
  }

  /** Does a bounded amount of work, and says whether more is waiting. */
  async #follow(): Promise<boolean> {
    let hasMore = false
    try {
      const isCaughtUp = await this.#source.consume()
      if (isCaughtUp) await this.#source.drift()
      hasMore = (await this.#runtime.sweep()) || !isCaughtUp
      return hasMore
    } finally {
      // A job stops after a failure too: its last commit then meets the failure again, and that ends the command.
      if (!hasMore && this.#options.untilCaughtUp) this.#stopping.abort()
    }
  }

  async #write(): Promise<void> {
    this.#isWriteFailing = true
    await this.#writeWindows('closed')
    await this.#letters.flushIfDue(this.now())
    await this.#letters.prune(this.#retainedFrom)
    this.#isWriteFailing = false
    this.#passes++
  }

  async #writeWindows(only: 'closed' | 'all'): Promise<void> {
    const { watermark, clock } = this.#source
    const { progress, coverage } = this.#runtime
    const lateBefore = clock.hasJumped ? NEVER : this.#runtime.lateBefore
    this.#sink.follow(progress)
    await this.#runtime.seal((await this.#sink.process({ watermark, lateBefore, coverage, only })).sealedThrough)
  }

  async #tidy(): Promise<void> {
    await this.#source.prune(this.#retainedFrom)
    await this.#source.spool.probe()
    this.#showSpoolFailure()
  }

  #showStalls(): void {
    const { problems, stalledAfterMs = STALLED_AFTER_MS } = this.#options
    const positions = new Map([['sink', this.#passes]])
    if (this.#source.lagRecords > 0) positions.set('fold', this.#runtime.progress.commits)
    problems.set('stalls', stalledAmong(this.#standstills.look(positions), stalledAfterMs))
  }

  #showTimeProblems(): void {
    const { problems } = this.#options
    const { progress } = this.#runtime
    problems.set('time', [
      ...latePings(progress, problems.acknowledged),
      ...pingsAhead([progress], progress.watermark, this.now()),
    ])
  }

  #showSpoolFailure(): void {
    const { failure } = this.#source.spool
    this.#options.problems.set(
      'the spool',
      failure ? [{ kind: 'retrying', subject: 'the spool', message: failure }] : [],
    )
  }
}
