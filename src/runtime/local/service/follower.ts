import { dayOfMicros } from '../../../api/time.js'
import type { Decoder } from '../../../decode/decoder.js'
import type { Rejection } from '../../../decode/records.js'
import { Spool } from '../../../sources/spool/spool.js'
import { countUnread, firstUnreadDay, readChunk, submissionTimeOf } from '../../../sources/spool/spool-reader.js'
import type { EmbeddedEngine, InputBatch } from '../embedded-engine.js'
import { DRIFTED_KEY, momentCodec, positionCodec, SPOOL_SOURCE, type SpoolPosition, spoolFolder } from './layout.js'
import type { EmbeddedServiceOptions } from './options.js'

/** A commit shares its thread with the collector, so it is kept short. */
const RECORDS_IN_A_COMMIT = 4000
const BYTES_IN_A_COMMIT = 32 << 20
const MICROS_BETWEEN_DRIFTS = 15_000_000
/** An upload is stamped before it is stored, so the watermark stays this far behind the clock. */
const MICROS_IN_FLIGHT = 60_000_000
const LETTERS_REMEMBERED = 20

type FollowerOptions = Required<Pick<EmbeddedServiceOptions, 'folder' | 'events' | 'now'>>

async function storedPosition(engine: EmbeddedEngine): Promise<SpoolPosition | undefined> {
  const stored = await engine.positionOf(SPOOL_SOURCE)
  return stored && positionCodec.decode(stored)
}

/** Feeds the spool to the engine. It is the only caller of the engine's changing methods, one step at a time. */
export class Follower {
  readonly spool: Spool
  /** Names the last damaged line that was met since the start. */
  damage: string | undefined
  readonly #engine: EmbeddedEngine
  readonly #decoder: Decoder
  readonly #options: FollowerOptions
  #position: SpoolPosition | undefined
  /** The lines that were waiting at the start, less all that have been committed. */
  #backlog = 0
  #oldestWaiting: number | undefined
  #isRecovering = false
  #driftedAt = 0
  #sealedThrough = Number.NEGATIVE_INFINITY
  #recentLetters: readonly Rejection[] = []

  private constructor(engine: EmbeddedEngine, decoder: Decoder, spool: Spool, options: FollowerOptions) {
    this.#engine = engine
    this.#decoder = decoder
    this.spool = spool
    this.#options = options
  }

  static async open(engine: EmbeddedEngine, decoder: Decoder, options: FollowerOptions): Promise<Follower> {
    const position = await storedPosition(engine)
    const warn = (message: string): void => options.events.log('warn', message)
    const spool = await Spool.open({ folder: spoolFolder(options.folder), now: options.now, position, warn })
    const follower = new Follower(engine, decoder, spool, options)
    follower.#position = position
    // Its file was removed or cut. New pings may come to lie before the old position, so that must go first.
    if (position && (spool.sizes.get(position.day) ?? 0) < position.offset) {
      await follower.#commit([], { day: position.day, offset: 0, line: 0 })
    }
    follower.#backlog = await countUnread(spool, follower.#position)
    const drifted = await engine.store.get(DRIFTED_KEY)
    await follower.#markDrifted(drifted ? momentCodec.decode(drifted).at : options.now())
    return follower
  }

  get lagRecords(): number {
    return Math.max(0, this.#backlog + this.spool.appended)
  }

  get lagSeconds(): number {
    return this.#oldestWaiting === undefined ? 0 : Math.max(0, (this.#options.now() - this.#oldestWaiting) / 1e6)
  }

  /** Newest first. */
  get recentLetters(): readonly Rejection[] {
    return this.#recentLetters
  }

  /** Lets later steps expire the windows that closed by this time. */
  sealed(through: number): void {
    this.#sealedThrough = through
  }

  /** Does a bounded amount of work, and says whether more is waiting. */
  async step(): Promise<boolean> {
    const isCaughtUp = await this.consume()
    if (isCaughtUp) await this.#drift()
    await this.#engine.markSealed(this.#sealedThrough)
    const isSwept = await this.#engine.expire()
    return !isCaughtUp || !isSwept
  }

  /** Commits the next records, and says whether they reached the end of the spool as it was at the call. */
  async consume(): Promise<boolean> {
    if (this.#engine.store.hasFailed || this.#isRecovering) await this.#recover()
    const waiting = this.lagRecords
    const batches: InputBatch[] = []
    const read = { lines: 0, bytes: 0 }
    let position = this.#position
    let isAtEnd = false
    while (!isAtEnd && read.lines < RECORDS_IN_A_COMMIT && read.bytes < BYTES_IN_A_COMMIT) {
      const chunk = await readChunk(this.spool, position)
      if (chunk) {
        if (batches.length === 0) this.#oldestWaiting = chunk.records[0] && submissionTimeOf(chunk.records[0])
        batches.push(
          this.#decoder.decode(chunk.records, { lateBefore: this.#engine.lateBefore, now: this.#options.now() }),
        )
        if (chunk.damaged.length > 0) batches.push(this.#reject(chunk.damaged))
        read.lines += chunk.lines
        read.bytes += chunk.bytes
        position = chunk.next
      }
      isAtEnd = !chunk || (waiting > 0 && read.lines >= waiting)
    }
    if (position && batches.length > 0) await this.#commit(batches, position)
    this.#backlog -= read.lines
    if (isAtEnd) this.#oldestWaiting = undefined
    return isAtEnd
  }

  /** Removes the files of the days that ended by this time, once they have been read. */
  prune(endedBy: number): Promise<void> {
    return this.spool.prune(Math.min(dayOfMicros(endedBy), firstUnreadDay(this.spool, this.#position)))
  }

  #reject(damaged: readonly Rejection[]): InputBatch {
    this.damage = `${damaged[0].origin} has changed on disk, and is a dead letter; check the disk, and send it from a copy`
    this.#options.events.log('error', this.damage)
    return { pings: [], rejected: [...damaged], ignored: new Map(), heldBytes: 0 }
  }

  async #recover(): Promise<void> {
    this.#isRecovering = true
    await this.#engine.recover()
    this.#position = await storedPosition(this.#engine)
    const { appended } = this.spool
    this.#backlog = (await countUnread(this.spool, this.#position)) - appended
    this.#isRecovering = false
  }

  async #commit(batches: readonly InputBatch[], position: SpoolPosition): Promise<void> {
    const { events } = this.#options
    const began = performance.now()
    const reached = [SPOOL_SOURCE, positionCodec.encode(position)] as const
    const { faults } = await this.#engine.commit([
      ...batches,
      { pings: [], rejected: [], ignored: new Map(), heldBytes: 0, position: reached },
    ])
    this.#position = position
    events.committed((performance.now() - began) / 1000)
    for (const fault of faults) events.log('error', fault)
    const letters = batches.flatMap(({ rejected }) => rejected).reverse()
    this.#recentLetters = [...letters, ...this.#recentLetters].slice(0, LETTERS_REMEMBERED)
  }

  /** Time that the service was down counts as silence too, so that a restart closes the windows that it missed. */
  async #drift(): Promise<void> {
    const now = this.#options.now()
    const elapsed = now - this.#driftedAt
    if (Math.abs(elapsed) < MICROS_BETWEEN_DRIFTS) return
    await this.#engine.drift(Math.max(elapsed, 0), now - MICROS_IN_FLIGHT)
    await this.#markDrifted(now)
  }

  #markDrifted(at: number): Promise<void> {
    this.#driftedAt = at
    return this.#engine.store.write([[DRIFTED_KEY, momentCodec.encode({ at })]], { sync: false })
  }
}
