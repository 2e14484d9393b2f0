// Each commit of a task holds its progress, in the compacted topic `<app>.progress`. That record, not the consumer
// group's offset, is where a task carries on: it also holds counts and watermarks, and it never expires.

import type { Window } from '../../api/period.js'
import { type Beginning, NOT_BEGUN } from '../../engine/beginning.js'
import { type KeptCounts, NO_COUNTS } from '../../engine/counts.js'
import { NEVER } from '../../engine/expiry.js'
import type { Loss } from '../../engine/mistakes.js'
import { NOTHING_SEALED, type Sealing } from '../../engine/reopening.js'
import { firmWatermark, type InputTime } from '../../engine/watermark.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { KafkaUnavailable } from '../../kafka-client/failures.js'
import { OffsetOutOfRange } from '../../kafka-client/fetch.js'
import { endsOf, startsOf } from '../../kafka-client/offsets.js'
import type { TopicPartition } from '../../kafka-client/partitions.js'
import { Reader } from '../../kafka-client/reader.js'
import { transactionTimeoutOf } from '../../kafka-client/transactions.js'
import type { Codec } from '../../state/avro.js'
import { versionedCodec } from '../../state/versioned.js'
import type { Notifier } from '../../util/concurrency.js'
import type { Footprint } from './footprint.js'
import type { FoldedPart } from './portions.js'
import type { TopicNames } from './topics.js'

export const STAGES = ['decode', 'fold', 'roll-up', 'sink'] as const
export type Stage = (typeof STAGES)[number]

export interface TaskId {
  readonly stage: Stage
  readonly partition: number
}

export const SINK: TaskId = { stage: 'sink', partition: 0 }

/** schemas/task-progress.avsc describes the fields of a mark and of a task's progress. */
export interface Mark extends InputTime {
  readonly commits: number
  readonly offset: number
  readonly isGuess: boolean
  readonly lateBefore: number
  readonly reopenings: number
  readonly behind: boolean
}

export interface TopicReach {
  readonly topic: string
  readonly generation: string
  readonly offset: number
}

export interface TaskProgress extends Sealing {
  readonly mark: Mark
  readonly inputs: readonly Mark[]
  readonly tally: KeptCounts
  readonly latest: number
  readonly quietAt: number | null
  readonly configuration: string
  readonly adoptedAt: number | null
  readonly topics: readonly TopicReach[]
  readonly windows: readonly { readonly topology: string; readonly firstDays: readonly Window[] }[]
  readonly heldBy: number | null
  readonly sweptThrough: number
  readonly losses: readonly Loss[]
  readonly input: { readonly topic: string; readonly leaderEpoch: number | null } | null
  readonly footprint: Footprint | null
  readonly beginning: Beginning
  readonly added: Readonly<Record<string, number>>
  readonly folded: readonly FoldedPart[]
}

export const NO_MARK: Mark = {
  commits: 0,
  offset: 0,
  watermark: NEVER,
  isGuess: false,
  recent: [],
  strays: [],
  lateBefore: NEVER,
  reopenings: 0,
  behind: false,
}

export const NO_PROGRESS: TaskProgress = {
  mark: NO_MARK,
  inputs: [],
  tally: NO_COUNTS,
  latest: NEVER,
  quietAt: null,
  configuration: '',
  adoptedAt: null,
  topics: [],
  windows: [],
  heldBy: null,
  ...NOTHING_SEALED,
  sweptThrough: NEVER,
  losses: [],
  input: null,
  footprint: null,
  beginning: NOT_BEGUN,
  added: {},
  folded: [],
}

export const taskProgressCodec: Codec<TaskProgress> = versionedCodec('task-progress')

export function tasksOf(stage: Stage, count: number): TaskId[] {
  return Array.from({ length: count }, (_, partition) => ({ stage, partition }))
}

export function taskName({ stage, partition }: TaskId): string {
  return `${stage}-${partition}`
}

export function progressKey({ stage, partition }: TaskId): string {
  // Spelled out as canonical JSON, since every row that is published asks for the sink's progress.
  return `{"partition":${partition},"stage":"${stage}"}`
}

/** The partition of a compacted topic that is the truth about a stateful task's store. */
export function changelogOf(names: TopicNames, { stage, partition }: TaskId): TopicPartition {
  return { topic: stage === 'fold' ? names.foldChangelog : names.rollUpChangelog, partition }
}

/** A mark for each of `count` inputs, also for those that have not been heard from. */
export function marksOf(inputs: readonly Mark[], count: number): Mark[] {
  return Array.from({ length: Math.max(count, inputs.length) }, (_, index) => inputs[index] ?? NO_MARK)
}

export function reachIn({ topics }: Pick<TaskProgress, 'topics'>, topic: string): TopicReach {
  return topics.find((reach) => reach.topic === topic) ?? { topic, generation: '', offset: 0 }
}

export function withReach(topics: readonly TopicReach[], reach: TopicReach): TopicReach[] {
  return [...topics.filter(({ topic }) => topic !== reach.topic), reach]
}

export function least(marks: readonly Mark[], field: 'watermark' | 'lateBefore' | 'reopenings'): number {
  return Math.min(...marks.map((mark) => mark[field]))
}

/** What all of these tasks have promised is late. A promise holds until the next reopening. */
export function promiseOf(marks: readonly Mark[]): Pick<Mark, 'lateBefore' | 'reopenings'> {
  return { lateBefore: least(marks, 'lateBefore'), reopenings: least(marks, 'reopenings') }
}

/** The last committed progress of every task. */
export class ProgressView {
  /** Of the fold and roll-up stages. */
  readonly partitions: number
  readonly #latest: Map<string, Buffer | TaskProgress>

  constructor(partitions: number, records: ReadonlyMap<string, Buffer> = new Map()) {
    this.partitions = partitions
    this.#latest = new Map(records)
  }

  set(key: string, value: Buffer): void {
    this.#latest.set(key, value)
  }

  protected clear(): void {
    this.#latest.clear()
  }

  of(task: TaskId): TaskProgress {
    const key = progressKey(task)
    const found = this.#latest.get(key) ?? NO_PROGRESS
    if (!Buffer.isBuffer(found)) return found
    const decoded = taskProgressCodec.decode(found)
    this.#latest.set(key, decoded)
    return decoded
  }

  ofStage(stage: Stage, count = this.partitions): TaskProgress[] {
    return tasksOf(stage, count).map((task) => this.of(task))
  }

  marks(stage: Stage): Mark[] {
    return this.ofStage(stage).map(({ mark }) => mark)
  }

  /** The application's watermark, unless that is a guess. */
  get firmWatermark(): number {
    return Math.min(...this.marks('fold').map(firmWatermark))
  }

  /** The partition of the ping topic that keeps the watermark far behind another, if one does. */
  get holder(): number | null {
    return this.ofStage('fold').find(({ heldBy }) => heldBy !== null)?.heldBy ?? null
  }

  /** The offset in a partition of the ping topic up to which every ping has been folded. */
  foldedUpTo(input: number): number {
    return Math.min(...this.ofStage('fold').map(({ inputs }) => inputs[input]?.offset ?? 0))
  }
}

/** By then the brokers have aborted any transaction that they know to be open. */
export const hangingAfterMsIn = (cluster: Cluster): number => 2 * transactionTimeoutOf(cluster)

/** Every instance follows `<app>.progress`, and so knows how far all tasks have come. */
export class ProgressBoard extends ProgressView {
  readonly #at: { readonly topic: string; readonly partition: number }
  readonly #notifier: Notifier
  #offset = 0
  #epoch: number | undefined

  constructor(topic: string, partitions: number, notifier: Notifier) {
    super(partitions)
    this.#at = { topic, partition: 0 }
    this.#notifier = notifier
  }

  /** Ends only by failing. */
  async follow(cluster: Cluster, hangingAfterMs: number = hangingAfterMsIn(cluster)): Promise<never> {
    const [start] = await startsOf(cluster, [this.#at])
    const reader = new Reader(cluster, [
      { ...this.#at, offset: Math.max(start.offset, this.#offset), epoch: this.#epoch },
    ])
    for (let freeAt = performance.now(); ; ) {
      for (const { records, next, end, epoch } of await reader.poll().catch(this.#forgetIfLost)) {
        for (const { key, value } of records) if (value) this.set(String(key), value)
        if (next > this.#offset || next === end) freeAt = performance.now()
        else if (performance.now() - freeAt > hangingAfterMs) throw this.#hanging()
        this.#offset = next
        this.#epoch = epoch
      }
      this.#notifier.announce()
    }
  }

  /** Resolves once it shows all that was committed before the call. */
  async catchUp(cluster: Cluster, signal: AbortSignal): Promise<void> {
    const [end] = await endsOf(cluster, [this.#at])
    await this.#notifier.until(() => this.#offset >= end.offset, signal)
  }

  /** If the topic has lost its tail, each task finds out what that means as it starts over. */
  readonly #forgetIfLost = (error: unknown): never => {
    if (error instanceof OffsetOutOfRange) {
      this.clear()
      this.#offset = 0
      this.#epoch = undefined
    }
    throw error
  }

  #hanging(): KafkaUnavailable {
    const place = `offset ${this.#offset} of ${this.#at.topic}`
    return new KafkaUnavailable(
      `the brokers have left a transaction open at ${place}, which stops all work; see "A hanging transaction" in docs/kafka.md`,
    )
  }
}
