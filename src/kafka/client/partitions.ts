export interface TopicPartition {
  readonly topic: string
  readonly partition: number
}

export interface Position extends TopicPartition {
  /** The next offset to read. */
  readonly offset: number
}

export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`
}

/** The items that share each key, in their order. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

/** Partitions nested under their topics, as most of Kafka's requests take them. */
export function byTopic<Item extends TopicPartition, Shaped>(
  items: Iterable<Item>,
  shape: (item: Item) => Shaped,
): { topic: string; partitions: Shaped[] }[] {
  return [...groupBy(items, (item) => item.topic)].map(([topic, group]) => ({ topic, partitions: group.map(shape) }))
}
