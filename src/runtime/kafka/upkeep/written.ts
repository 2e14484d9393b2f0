import type { Outbox } from '../../../kafka-client/batch-writer.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { reachIn, type TopicReach, withReach } from '../progress.js'
import type { TopicNames } from '../topics.js'

/**
 * How far a task has written in the partitions that have its own number: of its changelog and its tables, or the
 * sink's windows. A commit cannot hold its own offsets, so its progress holds the least that they can be.
 */
export class Written {
  readonly #shared: readonly string[]
  readonly #partition: number
  /** Where the last commit ended, by topic. */
  readonly #ends = new Map<string, TopicReach>()

  constructor(names: TopicNames, partition: number) {
    this.#partition = partition
    this.#shared = names.shared
  }

  /** A task's `topics` once the outbox has been committed. */
  after(outbox: Outbox, topics: readonly TopicReach[]): readonly TopicReach[] {
    const own = outbox.partitions.filter(
      ({ topic, partition }) => partition === this.#partition && !this.#shared.includes(topic),
    )
    return own.reduce((all, { topic, batches }) => {
      const [reach, end] = [reachIn({ topics: all }, topic), this.#ends.get(topic)]
      const from = Math.max(reach.offset, end?.generation === reach.generation ? end.offset : 0)
      return withReach(all, { ...reach, offset: batches.reduce((sum, { count }) => sum + count, from) })
    }, topics)
  }

  /** Where the last commit to a topic ended, or 0. */
  endIn(topic: string): number {
    return this.#ends.get(topic)?.offset ?? 0
  }

  /** Forgets a topic that may be another by now. */
  forget(topic: string): void {
    this.#ends.delete(topic)
  }

  /** Takes where a commit ended, and gives the topics that proved shorter than its progress says. */
  shorter(ends: readonly Position[], topics: readonly TopicReach[]): TopicReach[] {
    return ends.flatMap(({ topic, partition, offset }) => {
      if (partition !== this.#partition) return []
      const reach = reachIn({ topics }, topic)
      this.#ends.set(topic, { ...reach, offset })
      return offset < reach.offset ? reach : []
    })
  }
}
