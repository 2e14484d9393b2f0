import type { Loss } from '../../../engine/mistakes.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { deleteBefore, endsOf, startsOf } from '../../../kafka-client/offsets.js'
import { nameOf, type Position, type TopicPartition } from '../../../kafka-client/partitions.js'
import { Reader } from '../../../kafka-client/reader.js'
import { recycle } from '../../../kafka-client/socket.js'
import { checkPositions, LogTruncated } from '../../../kafka-client/truncation.js'
import { pause } from '../../../util/concurrency.js'
import { causeOf, PingmillError } from '../../../util/errors.js'
import type { Lease } from '../lease.js'
import type { Mark } from '../progress.js'
import { START_OVER } from '../topics.js'

/**
 * When live, a decode task commits once in each beat of the clock, since each commit takes several requests.
 * All keep the same beat, so that a later stage gets their commits together and adds no wait of its own.
 */
const BEAT_MS = 1000
/** How long a later stage waits for the tasks that have not yet committed in this beat. They may have nothing to send. */
const STRAGGLERS_MS = 200
/** A task that said that more follows, and has sent nothing for this long, has failed or is held up. */
const SILENCE_MS = 10_000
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
  /** The last that it has taken from each task of the stage before. */
  readonly marks?: readonly Mark[]
}

interface InputOptions {
  /** For the ping topic, which is not ours: records that it has lost are reported and passed over, and none is purged. */
  readonly foreign?: boolean
  /** Nothing is read from this offset on. */
  readonly stopAt?: number | undefined
  readonly maxBytes?: number
}

/** Offsets of the ping topic that were lost. */
export type Gap = Omit<Loss, 'days'>

/** Whether a task has had a place in its input. If not, what retention took before its first start is not its loss. */
function hasBegun({ id, progress, instance }: Lease, topic: string): boolean {
  const isAdded = instance.board
    .ofStage('fold')
    .some(({ inputs }) => inputs.length > 0 && inputs.length <= id.partition)
  return progress.mark.commits > 0 || progress.input?.topic === topic || isAdded
}

/** Where a task goes on reading. That is its committed position, unless the partition has lost records at either end. */
async function resume(
  lease: Lease,
  at: TopicPartition,
  foreign: boolean,
): Promise<{ position: Position; gaps: Gap[] }> {
  const { cluster, progress } = lease
  const { offset } = progress.mark
  const subject = nameOf(at)
  const gaps: Gap[] = []
  let position: Position = { ...at, offset, epoch: (offset > 0 ? progress.input?.leaderEpoch : null) ?? undefined }
  const [[start], [end]] = [await startsOf(cluster, [at]), await endsOf(cluster, [at])]
  try {
    // A leader forgets the epochs of what retention took.
    if (offset > start.offset) await checkPositions(cluster, [position])
    else position = { ...at, offset }
  } catch (error) {
    if (!(error instanceof LogTruncated)) throw error
    // A topic that was made anew a moment ago looks the same.
    await lease.instance.topics.check(cluster)
    position = error.resumeAt
    if (!foreign) await lease.stopForDamage(error.message)
    const message = `${error.message}. Those that were read still count, and any after them are lost; send the pings of that time again`
    gaps.push({ kind: 'input-truncated', subject, count: offset - position.offset, message })
  }
  if ((gaps.length === 0 && offset > end.offset) || (offset < start.offset && !foreign)) {
    // A newer owner may have moved on and purged; then this commit fails, and nothing is wrong.
    await lease.commit([], {})
    await lease.instance.topics.check(cluster)
    throw new PingmillError(`${subject} no longer holds offset ${offset}, as if it were made anew; ${START_OVER}`)
  }
  if (!hasBegun(lease, at.topic)) {
    if (foreign && start.offset === 0) await lease.commit([], { input: { topic: at.topic, leaderEpoch: null } })
  } else if (position.offset < start.offset) {
    const message = `offsets ${position.offset} to ${start.offset - 1} of ${subject} were deleted before they were read; raise its retention, and send those pings again from a copy`
    gaps.push({ kind: 'input-expired', subject, count: start.offset - position.offset, message })
  }
  return { position: position.offset < start.offset ? start : position, gaps }
}

/**
 * A task's input partition, read from its committed offset. Commits are small when live, and large when behind.
 * If the partition loses records meanwhile, reading fails, and the next lease finds out which.
 */
export class Input {
  /** Of the next record to read. */
  position: Position
  /** What lies between the committed offset and the first position. The task's first commit must record it. */
  readonly gaps: readonly Gap[]
  readonly #lease: Lease
  readonly #options: InputOptions
  readonly #waitMs: number
  readonly #reader: Reader
  /** What has been fetched, and had no room in the last commit. */
  #rest: Fetched | undefined
  /** The number of the task's last commit before this was opened. */
  readonly #openedAfter: number
  /** A fetch that the last commit did not wait for. */
  #polling: Promise<Fetched> | undefined
  #nextBeat = 0
  #behind = false
  #purged = { offset: 0, at: 0 }

  private constructor(lease: Lease, position: Position, gaps: readonly Gap[], options: InputOptions) {
    this.position = position
    this.gaps = gaps
    this.#openedAfter = lease.progress.mark.commits
    this.#lease = lease
    this.#options = options
    this.#waitMs = lease.instance.stopAt ? 100 : 500
    this.#reader = new Reader(lease.cluster, [position], { waitMs: this.#waitMs, maxBytes: options.maxBytes })
    lease.input = this
  }

  static async open(lease: Lease, topic: string, options: InputOptions = {}): Promise<Input> {
    const { position, gaps } = await resume(lease, { topic, partition: lease.id.partition }, options.foreign ?? false)
    return new Input(lease, position, gaps, options)
  }

  get offset(): number {
    return this.position.offset
  }

  /** Whether there is anything to commit. After a truncation, the committed offset may be reached again with other records. */
  get hasMoved(): boolean {
    const { mark } = this.#lease.progress
    return this.offset !== mark.offset || (this.gaps.length > 0 && mark.commits === this.#openedAfter)
  }

  /** Whether the last gathering left something that could have been read, or that is on its way. */
  get isBehind(): boolean {
    return this.#behind
  }

  /** Hands over what should go in the next commit. With nothing to read it returns within half a second. */
  async gather(intake: Intake): Promise<void> {
    const { signal, memory } = this.#lease
    const size = memory.commitSize
    const stopAt = this.#options.stopAt ?? Number.POSITIVE_INFINITY
    await this.#purge()
    const keepsBeat = this.#options.foreign && this.#options.stopAt === undefined
    // The clock may have been set back.
    if (keepsBeat && !this.#behind) await pause(Math.min(this.#nextBeat - Date.now(), BEAT_MS), signal)
    const started = performance.now()
    let heardAt = started
    const from = this.offset
    this.#behind = false
    size.takenBytes = 0
    if (from >= stopAt) await pause(this.#waitMs, signal)
    let stragglers: Promise<undefined> | undefined
    while (this.offset < stopAt) {
      const fetched: Fetched | undefined = this.#rest ?? (await this.#poll(this.#behind ? undefined : stragglers))
      if (!fetched) break
      const { records, next, stable, bytes, epoch }: Fetched = fetched
      let count = 0
      for (; count < records.length && records[count].offset < stopAt && size.takenBytes < size.mostBytes; count++) {
        size.takenBytes += records[count].value?.length ?? 0
      }
      await intake.take(records.slice(0, count))
      this.#rest = count < records.length ? { ...fetched, records: records.slice(count) } : undefined
      if (intake.keepsNoBytes && !this.#rest) recycle(bytes)
      this.position = { ...this.position, offset: Math.min(records[count]?.offset ?? next, stopAt), epoch }
      this.#behind = this.offset < Math.min(stable, stopAt) || (this.offset > from && intake.expectsMore)
      const isFull = intake.isFull || size.takenBytes >= size.mostBytes
      const now = performance.now()
      if (count > 0) heardAt = now
      if (isFull || now - started > intake.lingerMs || now - heardAt > SILENCE_MS) break
      if (this.#behind) continue
      if (this.offset === from || this.#hasHeardAll(intake)) break
      stragglers ??= pause(STRAGGLERS_MS, signal).then(() => undefined)
    }
    // A timer may end just before the beat that it waited for.
    if (this.offset > from) this.#nextBeat = Math.ceil((Date.now() + 2) / BEAT_MS) * BEAT_MS
    signal.throwIfAborted()
  }

  /** Undefined if `patience` ends first. */
  async #poll(patience: Promise<undefined> | undefined): Promise<Fetched | undefined> {
    this.#polling ??= this.#reader.poll().then(([fetched]) => fetched)
    const fetched = await (patience ? Promise.race([this.#polling, patience]) : this.#polling)
    if (fetched) this.#polling = undefined
    return fetched
  }

  #hasHeardAll({ marks = [] }: Intake): boolean {
    const { inputs } = this.#lease.progress
    return marks.every(({ commits }, source) => commits > (inputs[source]?.commits ?? 0))
  }

  async #purge(): Promise<void> {
    const { cluster, instance, signal, progress } = this.#lease
    const { offset } = progress.mark
    if (this.#options.foreign || offset === this.#purged.offset || Date.now() - this.#purged.at < PURGE_EVERY_MS) return
    this.#purged = { offset, at: Date.now() }
    await deleteBefore(cluster, [{ ...this.position, offset }]).catch((error) => {
      if (signal.aborted) return
      instance.problems.tell('warn', `cannot delete what was read from ${this.position.topic}: ${causeOf(error)}`)
    })
  }
}
