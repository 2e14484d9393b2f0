// What a dropped topology left in our topics must not count for a later one that has its name, or a table's.

import type { BlockSchema } from '../../decode/block-schema.js'
import { type GroupId, splitGroupId } from '../../engine/keys.js'
import type { TopologyNames } from '../../engine/topology-keys.js'
import { nameOf, type Position, type TopicPartition } from '../../kafka-client/partitions.js'
import type { ControlRecords } from '../common/control.js'

/** The kind of control record that each drop leaves for good. */
export const DROPPED = 'dropped'

export interface Drop extends TopologyNames {
  /** Of the partitions that may hold its records, once it was gone. */
  readonly ends: readonly Position[]
}

/** For an offset of the partition, the topologies that were dropped after the record there was written. */
export type DroppedSince = (offset: number) => readonly TopologyNames[]

export function dropsIn(control: ControlRecords, partition: TopicPartition): DroppedSince {
  const drops = [...control.all<Drop>(DROPPED).values()].map((drop) => ({
    ...drop,
    end: drop.ends.find((end) => nameOf(end) === nameOf(partition))?.offset ?? 0,
  }))
  return (offset) => drops.filter(({ end }) => offset < end)
}

export function isOfDropped(dropped: readonly TopologyNames[], group: GroupId): boolean {
  return dropped.some(({ tables }) => tables.includes(splitGroupId(group).table))
}

/** The layout of a block, in which no topology has the sections of dropped ones. */
export function withoutDropped(dropped: readonly TopologyNames[], schema: BlockSchema): BlockSchema {
  if (dropped.length === 0) return schema
  return schema.map((entry) =>
    dropped.some(({ topology }) => topology === entry.name) ? { ...entry, name: '' } : entry,
  )
}
