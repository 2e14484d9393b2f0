import type { Table } from '../../api/table.js'
import { Mistakes } from '../../engine/mistakes.js'
import type { EncodedRow } from '../../engine/tables.js'
import { fits, type Outbox, type OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Position, TopicPartition } from '../../kafka-client/partitions.js'
import type { Transaction } from '../../tasks/task.js'
import type { Instance } from './instance.js'
import { changelogOf, SINK, type TaskId } from './progress.js'
import type { Replica, ReplicaBatch } from './replica.js'

/** Leaves room for a row's key, and for what is derived from a client's state, such as a delta in its block. */
const HEADROOM_BYTES = 300 << 10

/**
 * One Kafka transaction: a task's changelog, its tables' rows and its output. Kafka comes first and the task's disk
 * after, so that a crash in between leaves a tail to replay and nothing to undo.
 */
export class TopicTransaction implements Transaction {
  readonly published: ReadonlySet<Table>
  readonly maxRowBytes: number
  readonly mistakes = new Mistakes()
  readonly #outbox: Outbox
  readonly #instance: Instance
  readonly #changelog: TopicPartition
  readonly #local: ReplicaBatch | undefined
  readonly #send: (outbox: Outbox) => Promise<Position[]>
  readonly #began = Date.now()

  /** `send` commits the records with the task's progress. A task without a replica must change no state. */
  constructor(
    instance: Instance,
    id: TaskId,
    replica: Replica | undefined,
    outbox: Outbox,
    send: (outbox: Outbox) => Promise<Position[]>,
  ) {
    const { maxRecordBytes, names } = instance.application
    this.published = instance.tableTopics.tables
    this.maxRowBytes = maxRecordBytes - HEADROOM_BYTES
    this.#instance = instance
    this.#changelog = changelogOf(names, id)
    this.#local = replica?.begin()
    this.#outbox = outbox
    this.#send = send
  }

  get bytes(): number {
    return this.#local?.bytes ?? 0
  }

  /** Throws for a value that the changelog cannot hold. */
  put(key: string, value: Buffer): void {
    const record = { topic: this.#changelog.topic, partition: this.#changelog.partition, key, value }
    if (value.length > 1024 && !fits(record, this.#instance.application.maxRecordBytes)) {
      throw new RangeError(
        `its state of ${value.length} bytes is too large; raise max.message.bytes of pingmill's topics`,
      )
    }
    this.#outbox.add(record)
    this.#local?.put(key, value)
  }

  remove(key: string): void {
    this.#outbox.add({ topic: this.#changelog.topic, partition: this.#changelog.partition, key, value: null })
    this.#local?.remove(key)
  }

  publish(row: EncodedRow): void {
    const { tableTopics, application, board } = this.#instance
    const record = tableTopics.recordOf(row, this.#changelog.partition, board.of(SINK))
    if (fits(record, application.maxRecordBytes)) this.#outbox.add(record)
    else {
      // Only a group's key can be this long, and a group's file does not come from its topic.
      this.mistakes.rowLeftOut(row.table, "its key is too large; raise max.message.bytes of pingmill's topics")
      if (row.value) this.publish({ ...row, value: null })
    }
  }

  send(record: OutgoingRecord): void {
    this.#outbox.add(record)
  }

  async commit(): Promise<void> {
    const positions = await this.#send(this.#outbox)
    await this.#local?.write({ positions, currentAt: this.#began })
  }

  close(): void {
    this.#local?.close()
  }
}
