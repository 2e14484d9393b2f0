import pLimit from 'p-limit'
import { MICROS_PER_DAY } from '../../api/time.js'
import { addLosses, daysAmong } from '../../engine/mistakes.js'
import { Outbox, type OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { isFenced, KafkaError } from '../../kafka-client/failures.js'
import { nameOf, type Position } from '../../kafka-client/partitions.js'
import { CommitTooLarge } from '../../kafka-client/producer.js'
import { TransactionalProducer } from '../../kafka-client/transactions.js'
import { isOpen, type Problem } from '../../tasks/problems.js'
import { type Checkpoint, commit, type Task, type TaskState } from '../../tasks/task.js'
import { PingmillError } from '../../util/errors.js'
import { nextFootprint } from './footprint.js'
import type { Instance } from './instance.js'
import {
  changelogOf,
  type Mark,
  NO_PROGRESS,
  progressKey,
  reachIn,
  type TaskId,
  type TaskProgress,
  taskName,
  taskProgressCodec,
} from './progress.js'
import type { Replica } from './replica.js'
import { Restart } from './supervisor.js'
import { takeOver } from './takeover.js'
import type { TaskMemory } from './task-memory.js'
import { TopicTransaction } from './transaction.js'
import { Written } from './upkeep/written.js'

/** How long a commit that is under way may take to finish once its task is told to stop. */
const STOP_GRACE_MS = 10_000
/** A commit that no other follows has its markers checked after this long. */
const CONFIRM_AFTER_MS = 2000
const LOOK_EVERY_MS = 1000
/** In a task's store and changelog: the number of the commit that they go with. */
export const COMMITS_KEY = 'commits'

/** What a stage adds to its task's progress in a commit. */
export type Advance = Partial<
  Pick<TaskProgress, 'mark' | 'inputs' | 'quietAt' | 'heldBy' | 'windows' | 'topics' | 'folded'>
>

/** The fields that a checkpoint and a task's progress both have. The rest of a checkpoint is in the progress's mark. */
type CommonPart = Pick<Checkpoint, keyof Checkpoint & keyof TaskProgress>

function commonPartOf(whole: CommonPart): CommonPart {
  const { tally, latest, sealedThrough, reopening, sweptThrough, losses, beginning, added } = whole
  return { tally, latest, sealedThrough, reopening, sweptThrough, losses, beginning, added }
}

/** One spell of owning a task, from fencing its earlier owner until anything fails. */
export class Lease {
  readonly id: TaskId
  readonly instance: Instance
  readonly cluster: Cluster
  readonly signal: AbortSignal
  readonly memory: TaskMemory
  /** How far its input has been read, for a task that has one. */
  input: { readonly position: Position } | undefined
  readonly written: Written
  /** It runs before each commit, and may forbid it by throwing. */
  guard: (() => Promise<void>) | undefined
  /** The task, once it has been restored. */
  task: { readonly state: TaskState } | undefined
  /** The store of a task that has one, once it has been restored. */
  replica: Replica | undefined
  /** Changelog offsets restored and to restore, meanwhile. */
  restore: { done: number; total: number } | undefined
  /** Why it has closed its own connections, which the task then meets as closed ones. */
  failure: unknown
  #producer!: TransactionalProducer
  #progress!: TaskProgress
  #stepping = false
  #grace: NodeJS.Timeout | undefined
  #confirming: NodeJS.Timeout | undefined
  readonly #inTurn = pLimit(1)

  constructor(id: TaskId, instance: Instance, signal: AbortSignal, memory: TaskMemory) {
    this.id = id
    this.memory = memory
    this.instance = instance
    this.signal = signal
    this.written = new Written(instance.application.names, id.partition)
    this.cluster = instance.supervisor.connect()
    signal.addEventListener('abort', this.#interrupt)
  }

  /** As last committed. */
  get progress(): TaskProgress {
    return this.#progress
  }

  get checkpoint(): Checkpoint {
    const { watermark, recent, strays } = this.#progress.mark
    return { ...commonPartOf(this.#progress), watermark, recent, strays }
  }

  /** Fences first: only then has the earlier owner's last transaction ended, so that its progress can be trusted. */
  async take(): Promise<void> {
    const { application } = this.instance
    const { appId, byClient, deltas, foldChangelog, rollUpChangelog } = application.names
    // The public topics are not compressed, since not every client has the codec.
    const internal = new Set([byClient, deltas, foldChangelog, rollUpChangelog])
    this.#producer = await TransactionalProducer.fence(this.cluster, `${appId}.${taskName(this.id)}`, {
      compresses: (topic) => internal.has(topic),
    })
    await this.instance.topics.check(this.cluster)
    this.#progress = await takeOver(this, this.#producer)
    if (this.memory.damage) await this.stopForDamage(this.memory.damage)
    this.memory.damage = undefined
    await this.cluster.pause(this.memory.throttledUntil - performance.now())
    // Format 1 has no footprint, by which to judge the next transaction should it hang.
    if (!this.#progress.footprint && this.#progress !== NO_PROGRESS) await this.commit([], {})
  }

  /** Stops if the restored store is not of the same commit as the progress, because one of their topics lost its tail. */
  async checkStore({ store }: Replica): Promise<void> {
    const { mark, footprint } = this.#progress
    const changelog = nameOf(changelogOf(this.instance.application.names, this.id))
    const isNumbered = footprint?.writes.some((write) => nameOf(write) === changelog)
    const commits = Number((await store.get(COMMITS_KEY))?.toString() ?? (isNumbered ? 0 : mark.commits))
    if (commits === mark.commits) return
    // A newer owner may have moved on; then this commit fails, and nothing is wrong.
    await this.commit([], {})
    const { progress } = this.instance.application.names
    await this.stopForDamage(
      `${changelog} ends with commit ${commits} of ${taskName(this.id)} and ${progress} with commit ${mark.commits}, so one of them lost records`,
    )
  }

  /** Holds the task up while a problem stands. A job fails instead. */
  async stopFor(problem: Problem, isMended: () => Promise<boolean>): Promise<void> {
    const { problems, options } = this.instance
    const source = `${taskName(this.id)} is stopped`
    try {
      while (!(await isMended())) {
        if (options.untilCaughtUp) throw new PingmillError(problem.message)
        problems.set(source, [problem])
        await this.cluster.pause(LOOK_EVERY_MS)
      }
    } finally {
      problems.set(source, [])
    }
  }

  /** Holds the task up until an operator accepts that its tables may be wrong. Its next commit records that as a loss. */
  async stopForDamage(what: string): Promise<void> {
    const { board, problems } = this.instance
    const [kind, subject] = ['topic-damaged', taskName(this.id)] as const
    const earlier = (this.#progress ?? board.of(this.id)).losses.find((loss) => loss.kind === kind)?.count ?? 0
    const advice = `recompute under a new --app-id, or while it runs as a service go on with "pingmill acknowledge ${kind}"`
    const problem = {
      kind,
      subject,
      count: earlier + 1,
      message: `${what}. The tables may be wrong, so ${subject} waits; ${advice}`,
    }
    await this.stopFor(problem, async () => !isOpen(problem, problems.acknowledged))
    const unsealed = board
      .ofStage('fold')
      .flatMap(({ windows, latest }) => [
        latest,
        ...windows.flatMap(({ firstDays }) => firstDays.slice(0, 1).map((day) => day * MICROS_PER_DAY)),
      ])
    this.memory.loss = { kind, subject, count: 1, message: what, days: daysAmong(unsealed) }
  }

  run<Running extends { readonly state: TaskState }>(task: Running): Running {
    this.task = task
    this.instance.notifier.announce()
    return task
  }

  /** The mark that the next commit will have. */
  nextMark(changes: Partial<Mark> = {}): Mark {
    return { ...this.#progress.mark, ...changes, commits: this.#progress.mark.commits + 1 }
  }

  /** Takes a message through the task in one transaction. `forward` sends its output on, and says how far the input reached. */
  process<Input, Output>(
    task: Task<Input, Output>,
    input: Input,
    forward: (output: Output, transaction: TopicTransaction) => Advance,
  ): Promise<Output> {
    return this.step(() => {
      let progress: Partial<TaskProgress> = {}
      const transaction = new TopicTransaction(this.instance, this.id, this.replica, this.#newOutbox(), (outbox) =>
        this.commit(outbox, progress),
      )
      task.checkpoint = { ...task.checkpoint, losses: this.#losses }
      return commit(task, input, transaction, (output) => {
        progress = { ...commonPartOf(task.checkpoint), ...forward(output, transaction) }
        if (this.replica)
          transaction.put(COMMITS_KEY, Buffer.from(String((progress.mark ?? this.#progress.mark).commits)))
      })
    })
  }

  /** One transaction with the records and the task's progress. That it succeeds proves that the lease still holds. */
  commit(records: readonly OutgoingRecord[] | Outbox, changes: Partial<TaskProgress>): Promise<Position[]> {
    return this.#inTurn(async () => {
      if (this.failure) throw this.failure
      await this.guard?.()
      clearTimeout(this.#confirming)
      const outbox = Outbox.of(records)
      const { producerId } = this.#producer
      const footprint = nextFootprint(this.#progress.footprint, producerId, this.#producer.writesOf(outbox))
      const topics = this.written.after(outbox, changes.topics ?? this.#progress.topics)
      const progress = {
        ...this.#progress,
        losses: this.#losses,
        ...this.#inputAt(changes.mark),
        ...changes,
        footprint,
        topics,
      }
      const topic = this.instance.application.names.progress
      outbox.add({ topic, partition: 0, key: progressKey(this.id), value: taskProgressCodec.encode(progress) })
      const started = performance.now()
      const ends = await this.#send(outbox)
      this.instance.options.events.committed((performance.now() - started) / 1000)
      this.#progress = progress
      this.memory.loss = undefined
      this.memory.steps++
      this.#confirming = setTimeout(this.#confirmMarkers, CONFIRM_AFTER_MS).unref()
      for (const { topic } of this.written.shorter(ends, topics)) await this.#lostIn(topic)
      if (this.memory.damage) throw new Restart(this.memory.damage)
      return ends
    })
  }

  /** Work that ends in a commit. A stop waits for it, and interrupts anything else. */
  async step<Result>(work: () => Promise<Result>): Promise<Result> {
    this.signal.throwIfAborted()
    this.#stepping = true
    const result = await work().finally(() => (this.#stepping = false))
    this.signal.throwIfAborted()
    return result
  }

  async release(): Promise<void> {
    const { replica } = this
    this.signal.removeEventListener('abort', this.#interrupt)
    clearTimeout(this.#grace)
    clearTimeout(this.#confirming)
    this.cluster.close()
    this.task = this.replica = this.restore = undefined
    await replica?.close()
  }

  /** As the next commit will have them, before the task adds any. */
  get #losses(): TaskProgress['losses'] {
    return addLosses(this.#progress.losses, this.memory.loss ? [this.memory.loss] : [])
  }

  #inputAt(mark: Mark | undefined): Partial<TaskProgress> {
    if (!mark || mark.offset !== this.input?.position.offset) return {}
    const { topic, epoch } = this.input.position
    return { input: { topic, leaderEpoch: epoch ?? null } }
  }

  /** A broker throttles only after it has taken a request, so under a quota even one large input record gets through in one. */
  #newOutbox(): Outbox {
    const { maxRecordBytes } = this.instance.application
    return this.memory.commitSize.isBounded ? new Outbox(maxRecordBytes, maxRecordBytes) : new Outbox()
  }

  async #send(outbox: Outbox): Promise<Position[]> {
    const { memory } = this
    const before = this.#producer.throttledMs
    const wasThrottled = (): boolean => this.#producer.throttledMs > before
    try {
      const ends = await this.#producer.commit(outbox)
      if (!wasThrottled()) memory.commitSize.grow()
      return ends
    } catch (error) {
      // A transaction that runs out of time is fenced.
      if (error instanceof CommitTooLarge || (isFenced(error) && wasThrottled())) memory.commitSize.shrink(error)
      if (error instanceof KafkaError && error.type === 'OUT_OF_ORDER_SEQUENCE_NUMBER') await this.#lostIn(error.topic)
      throw error
    } finally {
      memory.throttledUntil = performance.now() + this.cluster.throttleLeftMs('Produce')
    }
  }

  /** A table's topic is filled again. For any other, the next lease stops. */
  async #lostIn(topic = 'a partition'): Promise<void> {
    if (await this.instance.topics.mends(this.cluster, reachIn(this.#progress, topic))) return
    this.memory.damage = `${topic} lost records that ${taskName(this.id)} had written`
  }

  /** A failure leaves the producer in doubt, so it ends the lease. */
  readonly #confirmMarkers = (): void =>
    void this.#inTurn(() =>
      this.#producer.confirmMarkers().catch((error) => {
        this.failure = error
        this.cluster.close()
      }),
    )

  readonly #interrupt = (): void => {
    this.#grace = setTimeout(() => this.cluster.close(), this.#stepping ? STOP_GRACE_MS : 0)
  }
}
