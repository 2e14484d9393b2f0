import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { deleteBefore, endsOf, startsOf } from '../../../kafka-client/offsets.js'
import { nameOf, type TopicPartition } from '../../../kafka-client/partitions.js'
import { Reader } from '../../../kafka-client/reader.js'
import { recycle } from '../../../kafka-client/socket.js'
import { pause } from '../../../util/concurrency.js'
import { causeOf, PingmillError } from '../../../util/errors.js'
import type { Lease } from '../lease.js'
import { START_OVER } from '../topics.js'

/** The least time between commits when live. Each stage adds about half of it to a ping's delay. */
const PACE_MS = 200
const PURGE_EVERY_MS = 30_000

/** Gathers one commit's input. */
export interface Intake {
  take(records: readonly KafkaRecord[]): void | Promise<void>
  /** Lets the memory of the records be used again once they are taken. */
  readonly keepsNoBytes?: boolean
  readonly isFull: boolean
  /** The longest that a commit is put off to grow, when there is a backlog. */
  readonly lingerMs: number
  /** The stage before has said that more follows at once. */
  readonly expectsMore: boolean
}

interface InputOptions {
  /** For the ping topic, which is not ours: records that it has lost are reported and passed over, and none is purged. */
  readonly foreign?: boolean
  /** Nothing is read from this offset on. */
  readonly stopAt?: number | undefined
  readonly maxBytes?: number
}

/** A task's input partition, read from its committed offset. Commits are small when live, and large when behind. */
export class Input {
  /** The next to read. */
  offset: number
  readonly #lease: Lease
  readonly #at: TopicPartition
  readonly #options: InputOptions
  readonly #reader: Reader
  readonly #waitMs: number
  #gatheredAt = 0
  #behind = false
  #purged = { offset: 0, at: 0 }

  private constructor(lease: Lease, at: TopicPartition, offset: number, options: InputOptions) {
    this.offset = offset
    this.#lease = lease
    this.#at = at
    this.#options = options
    this.#waitMs = lease.instance.stopAt ? 100 : 500
    this.#reader = new Reader(lease.cluster, [{ ...at, offset }], { waitMs: this.#waitMs, maxBytes: options.maxBytes })
  }

  static async open(lease: Lease, topic: string, options: InputOptions = {}): Promise<Input> {
    const at = { topic, partition: lease.id.partition }
    const { offset, commits } = lease.progress.mark
    const [[start], [end]] = [await startsOf(lease.cluster, [at]), await endsOf(lease.cluster, [at])]
    if (offset > end.offset || (offset < start.offset && !options.foreign)) {
      // A newer owner may have moved on and purged; then this commit fails, and nothing is wrong.
      await lease.commit([], {})
      throw new PingmillError(`${nameOf(at)} no longer holds offset ${offset}, as if it were made anew; ${START_OVER}`)
    }
    if (offset < start.offset && commits > 0) {
      const gap = `offsets ${offset} to ${start.offset - 1} of ${nameOf(at)}`
      lease.instance.options.events.log('error', `${gap} were deleted before they were read; raise its retention`)
    }
    return new Input(lease, at, Math.max(offset, start.offset), options)
  }

  /** Whether the last gathering left something that could have been read, or that is on its way. */
  get isBehind(): boolean {
    return this.#behind
  }

  /** Hands over what should go in the next commit. With nothing to read it returns within half a second. */
  async gather(intake: Intake): Promise<void> {
    const { signal } = this.#lease
    const stopAt = this.#options.stopAt ?? Number.POSITIVE_INFINITY
    await this.#purge()
    if (!this.#behind) await pause(this.#gatheredAt + PACE_MS - performance.now(), signal)
    const started = performance.now()
    const from = this.offset
    this.#behind = false
    if (from >= stopAt) await pause(this.#waitMs, signal)
    while (this.offset < stopAt) {
      const [{ records, next, stable, bytes }] = await this.#reader.poll()
      await intake.take(next > stopAt ? records.filter(({ offset }) => offset < stopAt) : records)
      if (intake.keepsNoBytes) recycle(bytes)
      this.offset = Math.min(next, stopAt)
      this.#behind = this.offset < Math.min(stable, stopAt) || (this.offset > from && intake.expectsMore)
      if (!this.#behind || intake.isFull || performance.now() - started > intake.lingerMs) break
    }
    if (this.offset > from) this.#gatheredAt = performance.now()
    signal.throwIfAborted()
  }

  async #purge(): Promise<void> {
    const { cluster, instance, signal, progress } = this.#lease
    const { offset } = progress.mark
    if (this.#options.foreign || offset === this.#purged.offset || Date.now() - this.#purged.at < PURGE_EVERY_MS) return
    this.#purged = { offset, at: Date.now() }
    await deleteBefore(cluster, [{ ...this.#at, offset }]).catch((error) => {
      if (signal.aborted) return
      instance.problems.tell('warn', `cannot delete what was read from ${this.#at.topic}: ${causeOf(error)}`)
    })
  }
}
