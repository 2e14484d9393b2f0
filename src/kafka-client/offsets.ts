import { allEnded } from '../util/concurrency.js'
import type { Cluster } from './cluster.js'
import { throwIfFailed } from './failures.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'

const READ_UNCOMMITTED = 0
const READ_COMMITTED = 1
const LATEST = -1
const EARLIEST = -2

interface Listed {
  responses: { topic: string; partitions: { partition: number; offset: string }[] }[]
}

interface Deleted {
  topics: { partitions: { errorCode: number }[] }[]
}

function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  timestamp: number,
  isolationLevel = READ_UNCOMMITTED,
): Promise<Position[]> {
  const ask = ([leader, led]: [string, TopicPartition[]]): Promise<Listed> => {
    const topics = byTopic(led, ({ partition }) => ({ partition, timestamp }))
    return cluster.at(leader, (link) => link.call('ListOffsets', { isolationLevel, topics }))
  }
  return cluster.retrying(async () => {
    const offsets = new Map<string, number>()
    for (const { responses } of await allEnded([...(await cluster.byLeader(partitions))].map(ask))) {
      for (const { topic, partitions: listed } of responses) {
        for (const { partition, offset } of listed) offsets.set(nameOf({ topic, partition }), Number(offset))
      }
    }
    return partitions.map(({ topic, partition }) => ({
      topic,
      partition,
      offset: offsets.get(nameOf({ topic, partition })) as number,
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

/** How far each partition can be read without waiting for an open transaction. */
export function stableEndsOf(cluster: Cluster, partitions: readonly TopicPartition[]): Promise<Position[]> {
  return listOffsets(cluster, partitions, LATEST, READ_COMMITTED)
}

/** Lets the brokers drop all that comes before each position. */
export async function deleteBefore(cluster: Cluster, positions: readonly Position[]): Promise<void> {
  const ask = async ([leader, led]: [string, Position[]]): Promise<void> => {
    const topics = byTopic(led, ({ partition, offset }) => ({ partition, offset }))
    const answer = await cluster.at(leader, (link) =>
      link.call<Deleted>('DeleteRecords', { topics }, { unchecked: true }),
    )
    for (const { partitions } of answer.topics) for (const { errorCode } of partitions) throwIfFailed(errorCode)
  }
  await cluster.retrying(async () => allEnded([...(await cluster.byLeader(positions))].map(ask)))
}
