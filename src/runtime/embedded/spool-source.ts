import { join } from 'node:path'
import { bundledSchema } from '../../api/schema.js'
import { dayOfMicros } from '../../api/time.js'
import type { Rejection } from '../../decode/records.js'
import { NEVER } from '../../engine/expiry.js'
import { advanceClock, firmWatermark, guessWatermark } from '../../engine/watermark.js'
import { Spool } from '../../sources/spool/spool.js'
import { SPOOL_FOLDER, type SpoolPosition } from '../../sources/spool/spool-folder.js'
import {
  type Chunk,
  countUnread,
  firstUnreadDay,
  readChunk,
  submissionTimeOf,
} from '../../sources/spool/spool-reader.js'
import { type Codec, codecFor } from '../../state/avro.js'
import type { StoreReader } from '../../state/store.js'
import type { Problems } from '../../tasks/problems.js'
import type { ServiceOptions } from '../common/service.js'
import { GuardedClock } from './guarded-clock.js'
import { DRIFTED_KEY, positionKey, timestampCodec } from './keys.js'
import { EMPTY_BATCH, type EmbeddedRuntime, type InputBatch } from './runtime.js'

/** A commit shares its thread with the collector, so it is kept short. */
const RECORDS_IN_A_COMMIT = 4000
const BYTES_IN_A_COMMIT = 32 << 20
const MICROS_BETWEEN_DRIFTS = 15_000_000
const LETTERS_REMEMBERED = 20
export const SPOOL_SOURCE = 'spool:'

const positionCodec: Codec<SpoolPosition> = codecFor(bundledSchema('spool-position'))

type SourceOptions = Pick<ServiceOptions, 'folder' | 'events'> & { readonly problems: Problems; now(): number }

export async function storedPosition(store: StoreReader): Promise<SpoolPosition | undefined> {
  const [stored] = await store.getMany([positionKey(SPOOL_SOURCE)])
  return stored && positionCodec.decode(stored)
}

/** Feeds the spool to the runtime, and keeps the watermark moving while no upload comes. */
export class SpoolSource {
  readonly spool: Spool
  readonly clock: GuardedClock
  /** Newest first. */
  recentLetters: readonly Rejection[] = []
  readonly #runtime: EmbeddedRuntime
  readonly #options: SourceOptions
  #position: SpoolPosition | undefined
  /** The lines that were waiting at the start, less all that have been committed. */
  #unread = 0
  #oldestWaiting: number | undefined
  /** A commit that failed may have been made, so the position must be read again. */
  #isInDoubt = false
  #driftedAt = 0

  private constructor(runtime: EmbeddedRuntime, spool: Spool, clock: GuardedClock, options: SourceOptions) {
    this.clock = clock
    this.#runtime = runtime
    this.spool = spool
    this.#options = options
  }

  static async open(runtime: EmbeddedRuntime, options: SourceOptions): Promise<SpoolSource> {
    const drifted = await runtime.store.get(DRIFTED_KEY)
    const driftedAt = drifted ? timestampCodec.decode(drifted).at : options.now()
    const { control, retention } = runtime
    const clock = new GuardedClock(driftedAt, {
      ...options,
      control,
      retention,
      rewind: (to) => runtime.rewindWatermark(to),
    })
    runtime.isClockInDoubt = () => clock.hasJumped
    await clock.review()
    const position = await storedPosition(runtime.store)
    const warn = (message: string): void => options.problems.tell('warn', message)
    const spool = await Spool.open({
      folder: join(options.folder, SPOOL_FOLDER),
      now: () => clock.now(),
      position,
      warn,
    })
    const source = new SpoolSource(runtime, spool, clock, options)
    source.#position = position
    // The position's file was removed or cut. New pings may come to lie before the old position, so that must go first.
    if (position && (spool.sizes.get(position.day) ?? 0) < position.offset) {
      await source.#commit([], { day: position.day, offset: 0, line: 0 })
    }
    source.#unread = await countUnread(spool, source.#position)
    await source.#markDrifted(driftedAt)
    return source
  }

  /** The watermark that closes windows, which until the input has had a crowd is a guess. */
  get watermark(): number {
    const { progress } = this.#runtime
    if (progress.watermark !== NEVER) return progress.watermark
    return guessWatermark([progress], this.clock.hasJumped ? this.#driftedAt : this.clock.now()).watermark
  }

  get lagRecords(): number {
    return Math.max(0, this.#unread + this.spool.appended)
  }

  get lagSeconds(): number {
    return this.#oldestWaiting === undefined ? 0 : Math.max(0, (this.clock.now() - this.#oldestWaiting) / 1e6)
  }

  /** Commits the next records, and says whether they reached the end of the spool as it was at the call. */
  async consume(): Promise<boolean> {
    await this.#recover()
    await this.clock.review()
    const waiting = this.lagRecords
    const decoding: Promise<InputBatch[]>[] = []
    const read = { lines: 0, bytes: 0 }
    let position = this.#position
    let isAtEnd = false
    while (!isAtEnd && read.lines < RECORDS_IN_A_COMMIT && read.bytes < BYTES_IN_A_COMMIT) {
      const chunk = await readChunk(this.spool, position)
      if (chunk) {
        if (read.lines === 0) this.#oldestWaiting = chunk.records[0] && submissionTimeOf(chunk.records[0])
        decoding.push(this.#decode(chunk))
        // A failure is thrown below, unless reading the next chunk fails first.
        decoding.at(-1)?.catch(() => {})
        read.lines += chunk.lines
        read.bytes += chunk.bytes
        position = chunk.next
      }
      isAtEnd = !chunk || (waiting > 0 && read.lines >= waiting)
    }
    if (position && read.lines > 0) await this.#commit((await Promise.all(decoding)).flat(), position)
    this.#unread -= read.lines
    if (isAtEnd) this.#oldestWaiting = undefined
    return isAtEnd
  }

  /** For when the spool has been read to its end. Downtime counts as idle too, so that a restart closes the windows that it missed. */
  async drift(): Promise<void> {
    const at = this.clock.now()
    if (this.clock.hasJumped || Math.abs(at - this.#driftedAt) < MICROS_BETWEEN_DRIFTS) return
    const { progress } = this.#runtime
    const before = { watermark: progress.watermark, isGuess: false, quietAt: this.#driftedAt }
    const next = advanceClock(before, { at, inputs: [progress], idle: [true], heardAt: 0 })
    await this.#runtime.advanceWatermark(firmWatermark(next))
    await this.#markDrifted(at)
  }

  /** Removes the files of the days that ended by this time, once they have been read. */
  prune(endedBy: number): Promise<void> {
    return this.spool.prune(Math.min(dayOfMicros(endedBy), firstUnreadDay(this.spool, this.#position)))
  }

  async #decode({ records, damaged, next }: Chunk): Promise<InputBatch[]> {
    const batches = await this.#runtime.decode(records, Math.max(this.clock.now(), this.#options.now()))
    if (damaged.length === 0) return batches
    const message = `${damaged[0].origin} has changed on disk, and is a dead letter; check the disk, and send it from a copy`
    const loss = { kind: 'spool-damaged', subject: 'the spool', count: damaged.length, message, days: [next.day] }
    return [...batches, { ...EMPTY_BATCH, rejected: damaged, losses: [loss] }]
  }

  async #recover(): Promise<void> {
    await this.#runtime.recover()
    if (!this.#isInDoubt) return
    this.#position = await storedPosition(this.#runtime.store)
    const { appended } = this.spool
    this.#unread = (await countUnread(this.spool, this.#position)) - appended
    this.#isInDoubt = false
  }

  async #commit(batches: readonly InputBatch[], position: SpoolPosition): Promise<void> {
    const began = performance.now()
    this.#isInDoubt = true
    await this.#runtime.commit([
      ...batches,
      { ...EMPTY_BATCH, position: [SPOOL_SOURCE, positionCodec.encode(position)] },
    ])
    this.#isInDoubt = false
    this.#position = position
    this.#options.events.committed((performance.now() - began) / 1000)
    const letters = batches.flatMap(({ rejected }) => rejected).reverse()
    this.recentLetters = [...letters, ...this.recentLetters].slice(0, LETTERS_REMEMBERED)
  }

  #markDrifted(at: number): Promise<void> {
    this.#driftedAt = at
    return this.#runtime.store.write([[DRIFTED_KEY, timestampCodec.encode({ at })]], { sync: false })
  }
}
