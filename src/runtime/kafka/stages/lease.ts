import { Outbox, type OutgoingRecord } from '../../../kafka-client/batch-writer.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { TransactionalProducer } from '../../../kafka-client/transactions.js'
import { type Mark, progressKey, type TaskId, type TaskProgress, taskName, taskProgressCodec } from '../progress.js'
import type { Context, TaskReport } from './context.js'

/** How long a commit that is under way may take to finish once its task is told to stop. */
const STOP_GRACE_MS = 10_000

/** One spell of owning a task, from fencing its earlier owner until anything fails. */
export class Lease {
  readonly task: TaskId
  readonly context: Context
  readonly cluster: Cluster
  readonly signal: AbortSignal
  readonly report: TaskReport
  #producer!: TransactionalProducer
  #progress!: TaskProgress
  #stepping = false
  #grace: NodeJS.Timeout | undefined

  constructor(task: TaskId, context: Context, report: TaskReport, signal: AbortSignal) {
    this.task = task
    this.context = context
    this.report = report
    this.signal = signal
    this.cluster = context.supervisor.connect()
    signal.addEventListener('abort', this.#interrupt)
  }

  /** As last committed. */
  get progress(): TaskProgress {
    return this.#progress
  }

  /** Fences first: only then has the earlier owner's last transaction ended, so that its progress can be trusted. */
  async take(): Promise<void> {
    const { application, board } = this.context
    const { appId, byClient, deltas, foldChangelog, rollUpChangelog } = application.names
    // The public topics are not compressed, since not every client has the codec.
    const internal = new Set([byClient, deltas, foldChangelog, rollUpChangelog])
    this.#producer = await TransactionalProducer.fence(this.cluster, `${appId}.${taskName(this.task)}`, {
      compresses: (topic) => internal.has(topic),
    })
    await board.catchUp(this.cluster, this.signal)
    this.#progress = board.of(this.task)
  }

  /** The mark that the next commit will have. */
  nextMark(changes: Partial<Mark> = {}): Mark {
    return { ...this.#progress.mark, ...changes, commits: this.#progress.mark.commits + 1 }
  }

  /** One transaction with the records and the task's progress. That it succeeds proves that the lease still holds. */
  async commit(records: readonly OutgoingRecord[] | Outbox, changes: Partial<TaskProgress>): Promise<Position[]> {
    const progress = { ...this.#progress, ...changes }
    const topic = this.context.application.names.progress
    const outbox = Outbox.of(records)
    outbox.add({ topic, partition: 0, key: progressKey(this.task), value: taskProgressCodec.encode(progress) })
    const started = performance.now()
    const ends = await this.#producer.commit(outbox)
    this.context.options.events.committed((performance.now() - started) / 1000)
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

  settle(settled: boolean): void {
    if (this.report.settled === settled) return
    this.report.settled = settled
    this.context.notifier.announce()
  }

  release(): void {
    this.signal.removeEventListener('abort', this.#interrupt)
    clearTimeout(this.#grace)
    this.cluster.close()
    this.settle(false)
  }

  readonly #interrupt = (): void => {
    this.#grace = setTimeout(() => this.cluster.close(), this.#stepping ? STOP_GRACE_MS : 0)
  }
}
