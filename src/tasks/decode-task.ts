import { MICROS_PER_DAY } from '../api/time.js'
import type { PingBatch } from '../decode/by-client.js'
import type { Rejection } from '../decode/records.js'
import { countTimes } from '../engine/beginning.js'
import { addCounts, NO_COUNTS } from '../engine/counts.js'
import { addLosses, type Loss } from '../engine/mistakes.js'
import { observeTimes } from '../engine/watermark.js'
import { type Checkpoint, Task, type TaskContext, type Transaction } from './task.js'

/** What a decode task needs of decoded records. Their pings and dead letters pass through it untouched. */
export interface Decoded extends Pick<PingBatch, 'times' | 'clients' | 'ignored' | 'survey'> {
  readonly rejected: readonly Pick<Rejection, 'reason'>[]
  /** What the source knows to be missing before or among these records. */
  readonly losses?: readonly Loss[]
}

export interface DecodeTime {
  /** It may be infinite, and may change while the task runs. */
  readonly retention: { readonly days: number }
  /** Microseconds since 1970. */
  now(): number
  /** The watermark of all inputs together, where there are several. */
  reached?(): number
  /** Whether the clock that stamps pings is in doubt, so that they move no watermark. */
  isInDoubt?(): boolean
}

/** Says which pings are late, counts the records that go no further, and keeps one input's watermark. */
export class DecodeTask<Batch extends Decoded> extends Task<readonly Batch[], readonly Batch[]> {
  readonly #time: DecodeTime

  constructor(context: TaskContext, checkpoint: Checkpoint, time: DecodeTime) {
    super(context, checkpoint, 'running')
    this.#time = time
  }

  /** A ping submitted before this time is late. It goes by the watermark of all inputs: one's own says nothing. */
  lateBefore({ watermark, sealedThrough }: Pick<Checkpoint, 'watermark' | 'sealedThrough'>): number {
    return Math.max(watermark - this.#time.retention.days * MICROS_PER_DAY, sealedThrough)
  }

  async process(batches: readonly Batch[], { mistakes }: Transaction): Promise<readonly Batch[]> {
    const counted = { ...NO_COUNTS, rejected: {} as Record<string, number> }
    const { now, reached, isInDoubt } = this.#time
    let { latest } = this.checkpoint
    for (const { times, clients, ignored, rejected, losses = [] } of batches) {
      for (const loss of losses) mistakes.lose(loss)
      this.update({ losses: addLosses(this.checkpoint.losses, losses) })
      if (!isInDoubt?.()) this.update(observeTimes(this.checkpoint, { times, clients }, now(), reached?.()))
      for (const time of times) if (time > latest) latest = time
      this.update({ beginning: countTimes(this.checkpoint.beginning, times) })
      for (const [label, count] of ignored) {
        counted.ignored += count
        this.#explainIgnored(label)
      }
      for (const { reason } of rejected) counted.rejected[reason] = (counted.rejected[reason] ?? 0) + 1
    }
    this.update({ latest, tally: addCounts(this.checkpoint.tally, counted) })
    this.context.problems.saw(batches)
    return batches
  }

  #explainIgnored(label: string): void {
    for (const topology of this.context.topologies) {
      const why = topology.whyIgnored?.(label)
      if (why) this.context.problems.warnOnce(why)
    }
  }
}
