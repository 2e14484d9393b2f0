import { join } from 'node:path'
import { fits, Outbox, type OutgoingRecord } from '../../../kafka-client/batch-writer.js'
import type { TopicPartition } from '../../../kafka-client/partitions.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import type { ChangeWriter, Store } from '../../../state/store.js'
import { type TaskProgress, taskName } from '../progress.js'
import { Replica } from '../replica.js'
import type { Lease } from './lease.js'

/** Leaves room for what is derived from a client's state, such as a delta in its block. */
const HEADROOM_BYTES = 300 << 10

export const tasksFolder = (stateFolder: string): string => join(stateFolder, 'tasks')

/** What one commit of a stateful task writes: changes to its store, and records for other topics. */
export class Pending implements ChangeWriter {
  readonly outbox = new Outbox()
  readonly #local: ChangeWriter
  readonly #at: TopicPartition
  readonly #maxBytes: number

  constructor(local: ChangeWriter, at: TopicPartition, maxBytes: number) {
    this.#local = local
    this.#at = at
    this.#maxBytes = maxBytes
  }

  /** Throws for a value that the changelog cannot hold. A fold counts that as a fault, and keeps the state before. */
  put(key: string, value: Buffer): void {
    const record = { topic: this.#at.topic, partition: this.#at.partition, key, value }
    if (value.length > 1024 && !fits(record, this.#maxBytes)) {
      throw new RangeError(
        `its state of ${value.length} bytes is too large; raise max.message.bytes of pingmill's topics`,
      )
    }
    this.outbox.add(record)
    this.#local.put(key, value)
  }

  remove(key: string): void {
    this.outbox.add({ topic: this.#at.topic, partition: this.#at.partition, key, value: null })
    this.#local.remove(key)
  }

  send(record: OutgoingRecord | undefined): void {
    if (record) this.outbox.add(record)
  }
}

/** A task's store, and the partition of a compacted topic that is the truth about it. */
export class Changelog {
  readonly #lease: Lease
  readonly #at: TopicPartition
  readonly #replica: Replica

  private constructor(lease: Lease, at: TopicPartition, replica: Replica) {
    this.#lease = lease
    this.#at = at
    this.#replica = replica
  }

  /** Brings the local store up to the changelog's end, and keeps it open during `work`. */
  static async use(lease: Lease, topic: string, work: (changelog: Changelog) => Promise<never>): Promise<never> {
    const replica = await Replica.open(join(tasksFolder(lease.context.options.folder), taskName(lease.task)))
    try {
      const changelog = new Changelog(lease, { topic, partition: lease.task.partition }, replica)
      await changelog.#restore()
      lease.report.store = replica.store
      return await work(changelog)
    } finally {
      lease.report.store = undefined
      lease.report.restore = undefined
      await replica.close()
    }
  }

  get store(): Store {
    return this.#replica.store
  }

  /**
   * Commits what `work` writes, with the progress that it gives. Kafka comes first and the disk after, so that a crash
   * in between leaves a tail to replay and nothing to undo.
   */
  commit(work: (pending: Pending) => Promise<Partial<TaskProgress>>): Promise<void> {
    const { task, context } = this.#lease
    const maxBytes = context.application.maxRecordBytes - (task.stage === 'fold' ? HEADROOM_BYTES : 0)
    return this.#lease.step(() =>
      this.#replica.apply(async (local) => {
        const currentAt = Date.now()
        const pending = new Pending(local, this.#at, maxBytes)
        const progress = await work(pending)
        return { currentAt, positions: await this.#lease.commit(pending.outbox, progress) }
      }),
    )
  }

  async #restore(): Promise<void> {
    const { cluster, context, report, task } = this.#lease
    const started = Date.now()
    const { ends, emptiedBecause } = await this.#replica.resume(cluster, context.application, [this.#at])
    const [{ offset: from }] = this.#replica.positions
    const [{ offset: to }] = ends
    let restored = 0
    report.restore = { done: 0, total: to - from }
    for await (const { records, next } of readToEnd(cluster, this.#replica.positions, { ends })) {
      await this.#replica.apply((changes) => {
        for (const { key, value } of records) {
          if (value) changes.put(String(key), value)
          else changes.remove(String(key))
        }
        return { positions: [{ ...this.#at, offset: next }], currentAt: next === to ? started : undefined }
      })
      restored += records.length
      report.restore = { done: next - from, total: to - from }
    }
    report.restore = undefined
    if (to === 0) return
    const why = emptiedBecause ? `; its local state was dropped because ${emptiedBecause}` : ''
    const details = { task: taskName(task), restored, from, to }
    context.options.events.log('info', `${details.task} restored ${restored} changelog records${why}`, details)
  }
}
