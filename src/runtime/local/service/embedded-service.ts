import { MICROS_PER_DAY } from '../../../api/time.js'
import { Decoder } from '../../../decode/decoder.js'
import type { Rejection } from '../../../decode/records.js'
import type { Service, ServiceStatus, Upload } from '../../../engine/service.js'
import type { ClientReport } from '../../../engine/stored-client.js'
import type { TableSource } from '../../../engine/table-source.js'
import type { Store } from '../../../state/store.js'
import { causeOf, PingmillError } from '../../../util/errors.js'
import { EmbeddedEngine } from '../embedded-engine.js'
import { Chore } from './chore.js'
import { Closer } from './closer.js'
import { Follower } from './follower.js'
import { LetterFiles } from './letter-files.js'
import type { EmbeddedServiceOptions } from './options.js'

const FOLLOW_PAUSE_MS = 200
const WRITE_PAUSE_MS = 1000
/** A longer backlog is safe in the spool, and waits for the next start. */
const STOP_PATIENCE_MS = 5000

type Options = EmbeddedServiceOptions & { now(): number }

/** The service on one machine: uploads go to a spool, the engine follows it, and windows are written as they close. */
export class EmbeddedService implements Service {
  readonly tables: TableSource
  readonly store: Store
  readonly stopped: Promise<void>
  readonly #engine: EmbeddedEngine
  readonly #follower: Follower
  readonly #closer: Closer
  readonly #letters: LetterFiles
  readonly #options: Options
  /** Apart, so that a destination which is down or slow holds up nothing but its files. */
  readonly #chores: { readonly follow: Chore; readonly write: Chore; readonly tidy: Chore }
  readonly #stopping = new AbortController()
  #isClosed = false

  private constructor(engine: EmbeddedEngine, follower: Follower, closer: Closer, options: Options) {
    this.tables = engine.tables
    this.store = engine.store
    this.#engine = engine
    this.#follower = follower
    this.#closer = closer
    this.#letters = new LetterFiles(engine, options.destinations)
    this.#options = options

    const log = options.events.log.bind(options.events)
    this.#chores = {
      follow: new Chore({ name: 'committing', pauseMs: FOLLOW_PAUSE_MS, log, work: () => this.#follow() }),
      write: new Chore({ name: 'writing files', pauseMs: WRITE_PAUSE_MS, log, work: () => this.#write() }),
      tidy: new Chore({ name: 'pruning the spool', pauseMs: WRITE_PAUSE_MS, log, work: () => this.#tidy() }),
    }
    this.stopped = new Promise((resolve) => this.#stopping.signal.addEventListener('abort', resolve)).then(() =>
      this.#shutDown(),
    )
  }

  static async open(given: EmbeddedServiceOptions): Promise<EmbeddedService> {
    const options = { ...given, now: given.now ?? (() => Date.now() * 1000) }
    const engine = await EmbeddedEngine.open({ ...options, notify: (notice) => options.events.log('info', notice) })
    try {
      const closer = new Closer(engine, options)
      await closer.check()
      const follower = await Follower.open(engine, new Decoder(options.topologies, options.limits), options)
      return new EmbeddedService(engine, follower, closer, options)
    } catch (error) {
      await engine.close()
      throw error
    }
  }

  submit(upload: Upload): Promise<void> {
    return this.#follower.spool.append(upload)
  }

  async status(): Promise<ServiceStatus> {
    const { accepted, duplicates, ignored, rejected, watermark } = this.#engine.progress
    const { spool, damage, lagRecords, lagSeconds } = this.#follower
    const failures = [spool.failure, damage, ...Object.values(this.#chores).map(({ failure }) => failure)]
    return {
      ready: spool.failure === undefined && !this.#stopping.signal.aborted,
      tally: { accepted, duplicates, ignored, rejected },
      watermark: Number.isFinite(watermark) ? watermark : null,
      heldBackBy: lagRecords > 0 ? 'the spool' : null,
      lagRecords,
      lagSeconds,
      restore: null,
      // A store that has failed may be closed at any moment, to be opened again.
      stateBytes: this.#isClosed || this.store.hasFailed ? 0 : this.store.sizeInBytes(),
      problems: [...new Set([...failures.flatMap((failure) => failure ?? []), ...this.#closer.failures])],
    }
  }

  client(clientId: string): Promise<ClientReport | undefined> {
    return this.#engine.client(clientId)
  }

  async recentDeadLetters(): Promise<readonly Rejection[]> {
    return this.#follower.recentLetters
  }

  stop(): Promise<void> {
    this.#stopping.abort()
    return this.stopped
  }

  get #retainedFrom(): number {
    return this.#options.now() - this.#options.retentionDays * MICROS_PER_DAY
  }

  async #follow(): Promise<boolean> {
    let hasMore = false
    try {
      hasMore = await this.#follower.step()
      return hasMore
    } finally {
      // After a failure too: the last commit then meets it again, and it ends the command.
      if (!hasMore && this.#options.untilCaughtUp) this.#stopping.abort()
    }
  }

  async #write(): Promise<void> {
    const now = this.#options.now()
    const sealedThrough = await this.#closer.closeDue(now)
    if (sealedThrough !== undefined) this.#follower.sealed(sealedThrough)
    await this.#letters.flushIfDue(now)
    await this.#letters.prune(this.#retainedFrom)
  }

  async #tidy(): Promise<void> {
    await this.#follower.prune(this.#retainedFrom)
    await this.#follower.spool.probe()
  }

  async #writeEverything(): Promise<void> {
    await this.#closer.writeAll()
    await this.#letters.flush(this.#options.now())
    const [failure = this.#follower.damage] = this.#closer.failures
    if (failure) throw new PingmillError(failure)
  }

  async #shutDown(): Promise<void> {
    const { now, untilCaughtUp, events } = this.#options
    const { follow, tidy, write } = this.#chores
    const written = write.stop()
    try {
      await Promise.all([follow.stop(), tidy.stop()])
      await this.#follower.spool.close()
      const deadline = performance.now() + STOP_PATIENCE_MS
      while (!(await this.#follower.consume()) && performance.now() < deadline);
      await written
      if (untilCaughtUp) await this.#writeEverything()
      // The letters are safe in the store, so a destination that is down neither holds up a stop nor fails it.
      else if (!write.failure) await this.#letters.flush(now()).catch((error) => events.log('warn', causeOf(error)))
    } finally {
      await written
      this.#isClosed = true
      await this.#engine.close()
    }
  }
}
