import { Outbox, type OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { Position } from '../../kafka-client/partitions.js'
import { TransactionalProducer } from '../../kafka-client/transactions.js'
import type { Checkpoint, Task, TaskState } from '../../tasks/task.js'
import { commit } from '../../tasks/task.js'
import type { Instance } from './instance.js'
import { type Mark, progressKey, type TaskId, type TaskProgress, taskName, taskProgressCodec } from './progress.js'
import type { Replica } from './replica.js'
import { TopicTransaction } from './transaction.js'

/** How long a commit that is under way may take to finish once its task is told to stop. */
const STOP_GRACE_MS = 10_000

/** What a stage adds to its task's progress in a commit. */
export type Advance = Partial<Pick<TaskProgress, 'mark' | 'inputs' | 'quietAt' | 'windows'>>

/** One spell of owning a task, from fencing its earlier owner until anything fails. */
export class Lease {
  readonly id: TaskId
  readonly instance: Instance
  readonly cluster: Cluster
  readonly signal: AbortSignal
  /** The task, once it has been restored. */
  task: { readonly state: TaskState } | undefined
  /** The store of a task that has one, once it has been restored. */
  replica: Replica | undefined
  /** Changelog offsets restored and to restore, meanwhile. */
  restore: { done: number; total: number } | undefined
  #producer!: TransactionalProducer
  #progress!: TaskProgress
  #stepping = false
  #grace: NodeJS.Timeout | undefined

  constructor(id: TaskId, instance: Instance, signal: AbortSignal) {
    this.id = id
    this.instance = instance
    this.signal = signal
    this.cluster = instance.supervisor.connect()
    signal.addEventListener('abort', this.#interrupt)
  }

  /** As last committed. */
  get progress(): TaskProgress {
    return this.#progress
  }

  get checkpoint(): Checkpoint {
    const { tally, latest, sealedThrough, sweptThrough, losses, beginning, added, mark } = this.#progress
    return {
      tally,
      latest,
      sealedThrough,
      sweptThrough,
      losses,
      beginning,
      added,
      watermark: mark.watermark,
      recent: mark.recent,
    }
  }

  /** Fences first: only then has the earlier owner's last transaction ended, so that its progress can be trusted. */
  async take(): Promise<void> {
    const { application, board } = this.instance
    const { appId, byClient, deltas, foldChangelog, rollUpChangelog } = application.names
    // The public topics are not compressed, since not every client has the codec.
    const internal = new Set([byClient, deltas, foldChangelog, rollUpChangelog])
    this.#producer = await TransactionalProducer.fence(this.cluster, `${appId}.${taskName(this.id)}`, {
      compresses: (topic) => internal.has(topic),
    })
    await board.catchUp(this.cluster, this.signal)
    this.#progress = board.of(this.id)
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
      const transaction = new TopicTransaction(this.instance, this.id, this.replica, (outbox) =>
        this.commit(outbox, progress),
      )
      return commit(task, input, transaction, (output) => {
        const { tally, latest, sealedThrough, sweptThrough, losses, beginning, added } = task.checkpoint
        progress = {
          tally,
          latest,
          sealedThrough,
          sweptThrough,
          losses,
          beginning,
          added,
          ...forward(output, transaction),
        }
      })
    })
  }

  /** One transaction with the records and the task's progress. That it succeeds proves that the lease still holds. */
  async commit(records: readonly OutgoingRecord[] | Outbox, changes: Partial<TaskProgress>): Promise<Position[]> {
    const progress = { ...this.#progress, ...changes }
    const topic = this.instance.application.names.progress
    const outbox = Outbox.of(records)
    outbox.add({ topic, partition: 0, key: progressKey(this.id), value: taskProgressCodec.encode(progress) })
    const started = performance.now()
    const ends = await this.#producer.commit(outbox)
    this.instance.options.events.committed((performance.now() - started) / 1000)
    this.#progress = progress
    return ends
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
    this.cluster.close()
    this.task = this.replica = this.restore = undefined
    await replica?.close()
  }

  readonly #interrupt = (): void => {
    this.#grace = setTimeout(() => this.cluster.close(), this.#stepping ? STOP_GRACE_MS : 0)
  }
}
