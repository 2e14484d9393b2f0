import { groupBy } from '../util/group-by.js'

export interface TopicPartition {
  readonly topic: string
  readonly partition: number
}

export interface Position extends TopicPartition {
  /** The next offset to read. */
  readonly offset: number
  /** The leader epoch of the batch before `offset`, by which a log that lost its tail is noticed (KIP-320). */
  readonly epoch?: number
}

export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`
}

/** Partitions nested under their topics, as most of Kafka's requests take them. */
export function byTopic<Item extends TopicPartition, Shaped>(
  items: Iterable<Item>,
  shape: (item: Item) => Shaped,
): { topic: string; partitions: Shaped[] }[] {
  return [...groupBy(items, (item) => item.topic)].map(([topic, group]) => ({ topic, partitions: group.map(shape) }))
}
