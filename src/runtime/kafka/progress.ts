// Each commit of a task holds its progress, in the compacted topic `<app>.progress`. That record, not the consumer
// group's offset, is where a task carries on: it also holds counts and watermarks, and it never expires.
import stringify from 'fast-json-stable-stringify'
import type { Window } from '../../api/period.js'
import { EMPTY_TALLY, type Tally } from '../../engine/counts.js'
import { NEVER } from '../../engine/expiry.js'
import type { Codec } from '../../state/avro.js'
import { ownCodec } from './avro-values.js'

export const STAGES = ['decode', 'fold', 'roll-up', 'sink'] as const
export type Stage = (typeof STAGES)[number]

export interface TaskId {
  readonly stage: Stage
  readonly partition: number
}

export const SINK: TaskId = { stage: 'sink', partition: 0 }

/** schemas/task-progress.avsc describes the fields of these two. */
export interface Mark {
  readonly commits: number
  readonly offset: number
  readonly watermark: number
  readonly recent: readonly number[]
  readonly lateBefore: number
  readonly behind: boolean
}

export interface TaskProgress {
  readonly mark: Mark
  readonly inputs: readonly Mark[]
  readonly tally: Tally
  readonly latest: number
  readonly quietAt: number | null
  readonly windows: readonly { readonly topology: string; readonly firstDays: readonly Window[] }[]
  readonly sealedThrough: number
  readonly sweptThrough: number
}

export const NO_MARK: Mark = { commits: 0, offset: 0, watermark: NEVER, recent: [], lateBefore: NEVER, behind: false }

const NO_PROGRESS: TaskProgress = {
  mark: NO_MARK,
  inputs: [],
  tally: EMPTY_TALLY,
  latest: NEVER,
  quietAt: null,
  windows: [],
  sealedThrough: NEVER,
  sweptThrough: NEVER,
}

export const taskProgressCodec: Codec<TaskProgress> = ownCodec('task-progress')

export function taskName({ stage, partition }: TaskId): string {
  return `${stage}-${partition}`
}

export function progressKey({ stage, partition }: TaskId): string {
  return stringify({ stage, partition })
}

/** A mark for each of `count` inputs, also for those that have not been heard from. */
export function marksOf(inputs: readonly Mark[], count: number): Mark[] {
  return Array.from({ length: Math.max(count, inputs.length) }, (_, index) => inputs[index] ?? NO_MARK)
}

export function least(marks: readonly Mark[], field: 'watermark' | 'lateBefore'): number {
  return Math.min(...marks.map((mark) => mark[field]))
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

  of(task: TaskId): TaskProgress {
    const key = progressKey(task)
    const found = this.#latest.get(key) ?? NO_PROGRESS
    if (!Buffer.isBuffer(found)) return found
    const decoded = taskProgressCodec.decode(found)
    this.#latest.set(key, decoded)
    return decoded
  }

  ofStage(stage: Stage, count = this.partitions): TaskProgress[] {
    return Array.from({ length: count }, (_, partition) => this.of({ stage, partition }))
  }

  marks(stage: Stage): Mark[] {
    return this.ofStage(stage).map(({ mark }) => mark)
  }

  /** The offset in a partition of the ping topic up to which every ping has been folded. */
  foldedUpTo(input: number): number {
    return Math.min(...this.ofStage('fold').map(({ inputs }) => inputs[input]?.offset ?? 0))
  }
}
