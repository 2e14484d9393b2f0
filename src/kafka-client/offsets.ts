import type { Cluster } from './cluster.js'
import { throwIfFailed } from './failures.js'
import type { Link } from './link.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'

const READ_UNCOMMITTED = 0
const READ_COMMITTED = 1
const LATEST = -1
const EARLIEST = -2

type Listed = { responses: { topic: string; partitions: { partition: number; errorCode: number; offset: string }[] }[] }
type Deleted = { topics: { topic: string; partitions: { errorCode: number }[] }[] }

function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  timestamp: number,
  isolationLevel = READ_UNCOMMITTED,
): Promise<Position[]> {
  // A broker refuses a request that names a partition twice.
  const distinct = [...new Map(partitions.map((at) => [nameOf(at), at])).values()]
  return cluster.retrying(async () => {
    const answers = await cluster.atLeaders(distinct, (link, led) => {
      const topics = byTopic(led, ({ partition }) => ({ partition, timestamp }))
      return link.call<Listed>('ListOffsets', { isolationLevel, topics }, { unchecked: true })
    })
    const offsets = new Map<string, number>()
    for (const { topic, partitions: listed } of answers.flatMap(({ responses }) => responses)) {
      for (const { partition, errorCode, offset } of listed) {
        throwIfFailed(errorCode, { right: 'Describe', topic })
        offsets.set(nameOf({ topic, partition }), Number(offset))
      }
    }
    return partitions.map((at) => ({
      topic: at.topic,
      partition: at.partition,
      offset: Number(offsets.get(nameOf(at))),
    }))
  })
}

/** The first offset that each partition still holds, in the order given. */
export function startsOf(cluster: Cluster, partitions: readonly TopicPartition[]): Promise<Position[]> {
  return listOffsets(cluster, partitions, EARLIEST)
}

/** The real end of each partition, past any open transaction, in the order given. */
export function endsOf(cluster: Cluster, partitions: readonly TopicPartition[]): Promise<Position[]> {
  return listOffsets(cluster, partitions, LATEST)
}

/** The first offset of each partition whose record is no older than this time, or -1 if it has none. */
export function offsetsAt(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  millis: number,
): Promise<Position[]> {
  return listOffsets(cluster, partitions, millis)
}

/** How far each partition can be read without waiting for an open transaction. */
export function stableEndsOf(cluster: Cluster, partitions: readonly TopicPartition[]): Promise<Position[]> {
  return listOffsets(cluster, partitions, LATEST, READ_COMMITTED)
}

/** Lets the brokers drop all that comes before each position. */
export async function deleteBefore(cluster: Cluster, positions: readonly Position[]): Promise<void> {
  const ask = async (link: Link, led: Position[]): Promise<void> => {
    const topics = byTopic(led, ({ partition, offset }) => ({ partition, offset }))
    const answer = await link.call<Deleted>('DeleteRecords', { topics }, { unchecked: true })
    for (const { topic, partitions } of answer.topics) {
      for (const { errorCode } of partitions) throwIfFailed(errorCode, { right: 'Delete', topic })
    }
  }
  await cluster.retrying(() => cluster.atLeaders(positions, ask))
}
