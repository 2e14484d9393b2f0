import { PingmillError } from '../util/errors.js'
import type { Cluster } from './cluster.js'
import { errorOfCode, throwIfFailed } from './failures.js'
import { flexible } from './flexible.js'
import type { TopicPartition } from './partitions.js'
import { ADMIN_TIMEOUT_MS, createTopics, type TopicError, type TopicPlan } from './topic-creation.js'

export type { TopicPlan }

const METADATA_WITH_IDS = { apiName: 'Metadata', apiKey: 3, apiVersion: 10 }
const NO_ID = Buffer.alloc(16)
const TOPIC_RESOURCE = 2
const UNKNOWN_TOPIC = 3
const GROUP_NOT_FOUND = 69

export interface TopicShape {
  readonly partitions: number
  readonly maxBytes: number
  readonly retentionMs: number
}

type Results = { results: { errorCode: number }[] }
type Member = { memberId: string; clientHost: string }
type Setting = { configName: string; configValue: string }
type Configs = { resources: { errorCode: number; resourceName: string; configEntries: Setting[] }[] }

/** The partition count of each topic that exists, among those named or among all. */
export async function partitionCounts(cluster: Cluster, names?: readonly string[]): Promise<Map<string, number>> {
  const { topics } = await cluster.retrying(() => cluster.layout(names))
  return new Map([...topics].map(([topic, leaders]) => [topic, leaders.length]))
}

export async function hasTopic(cluster: Cluster, topic: string): Promise<boolean> {
  return (await partitionCounts(cluster, [topic])).has(topic)
}

/**
 * The id of each named topic that exists, as Kafka's tools print it. A topic that is deleted and made anew has another.
 * The id is undefined if the brokers keep none, as before Kafka 2.8.
 */
export function topicIds(cluster: Cluster, names: readonly string[]): Promise<Map<string, string | undefined>> {
  const exchange = flexible(
    METADATA_WITH_IDS,
    (writer) => {
      writer.structs(names, (name) => {
        writer.encoder.writeInt64('0').writeInt64('0')
        writer.text(name)
      })
      // Create no topic, and list the rights on neither the cluster nor the topics.
      writer.encoder.writeBoolean(false).writeBoolean(false).writeBoolean(false)
    },
    (reader) => {
      const skipNodes = (): unknown => reader.array(() => reader.readInt32())
      const _brokers = reader.structs(() => [reader.readInt32(), reader.text(), reader.readInt32(), reader.text()])
      const [_clusterId, _controller] = [reader.text(), reader.readInt32()]
      return reader.structs(() => {
        const [errorCode, topic, id] = [reader.readInt16(), reader.text(), reader.readBytes(NO_ID.length) ?? NO_ID]
        const _isInternal = reader.forward(1)
        // Of each partition: its error, number, leader and epoch, and three lists of replicas.
        reader.structs(() => [reader.forward(14), skipNodes(), skipNodes(), skipNodes()])
        const _rights = reader.readInt32()
        return { errorCode, topic, id: id.equals(NO_ID) ? undefined : id.toString('base64url') }
      })
    },
  )
  return cluster.retrying(async () => {
    const answer = await cluster.atAny(async (link) => link.supports(METADATA_WITH_IDS) && link.send(exchange))
    if (!answer) return new Map([...(await cluster.layout(names)).topics.keys()].map((topic) => [topic, undefined]))
    const existing = answer.body.filter(({ errorCode }) => errorCode !== UNKNOWN_TOPIC)
    for (const { errorCode, topic } of existing) throwIfFailed(errorCode, { right: 'Describe', topic })
    return new Map(existing.map(({ topic, id }) => [topic, id]))
  })
}

export function numbered(topic: string, count: number): TopicPartition[] {
  return Array.from({ length: count }, (_, partition) => ({ topic, partition }))
}

/** Throws if the topic does not exist. */
export async function partitionsOf(cluster: Cluster, topic: string): Promise<TopicPartition[]> {
  const count = (await partitionCounts(cluster, [topic])).get(topic)
  if (count) return numbered(topic, count)
  throw new PingmillError(`Kafka at ${cluster.connection.brokers.join(',')} has no topic ${topic}; check its name`)
}

/**
 * Creates those of the topics that are missing, and gives the partition count of all once they have leaders.
 * Unless told, a topic gets three replicas, or one on each broker if there are fewer, counting those that are down.
 */
export async function ensureTopics(
  cluster: Cluster,
  plans: readonly TopicPlan[],
  replicas?: number,
): Promise<Map<string, number>> {
  const names = plans.map(({ name }) => name)
  const created = new Set<string>()
  return cluster.retrying(async () => {
    let layout = await cluster.layout(names)
    const missing = plans.filter(({ name }) => !layout.topics.has(name) && !created.has(name))
    if (missing.length > 0) {
      await createTopics(cluster, missing, replicas)
      for (const { name } of missing) created.add(name)
      layout = await cluster.layout(names)
    }
    if (!names.every((name) => layout.topics.has(name))) throw errorOfCode(UNKNOWN_TOPIC)
    return new Map([...layout.topics].map(([topic, leaders]) => [topic, leaders.length]))
  })
}

/** The settings in force for each topic. */
export async function configsOf(cluster: Cluster, names: readonly string[]): Promise<Map<string, Map<string, string>>> {
  const asked = names.map((name) => ({ type: TOPIC_RESOURCE, name }))
  const resources = await cluster.retrying(async () => {
    const answer = await cluster.atAny((link) =>
      link.call<Configs>('DescribeConfigs', { resources: asked }, { unchecked: true }),
    )
    for (const { errorCode, resourceName: topic } of answer.resources)
      throwIfFailed(errorCode, { right: 'DescribeConfigs', topic })
    return answer.resources
  })
  return new Map(
    resources.map(({ resourceName, configEntries }) => [
      resourceName,
      new Map(configEntries.map(({ configName, configValue }) => [configName, configValue])),
    ]),
  )
}

/** A setting that is a limit. Redpanda gives -1 for none, and some hosts leave out what they do not enforce. */
export function limitOf(setting: string | undefined): number {
  return Number(setting ?? -1) >= 0 ? Number(setting) : Number.POSITIVE_INFINITY
}

/** What a writer must know of a topic. Throws if it does not exist. */
export async function shapeOf(cluster: Cluster, topic: string): Promise<TopicShape> {
  const partitions = (await partitionsOf(cluster, topic)).length
  const config = (await configsOf(cluster, [topic])).get(topic)
  const numberOf = (name: string): number => Number(config?.get(name))
  return { partitions, maxBytes: numberOf('max.message.bytes'), retentionMs: numberOf('retention.ms') }
}

/** A topic that is already gone is no error. */
export async function deleteTopics(cluster: Cluster, topics: readonly string[]): Promise<void> {
  await cluster.retrying(async () => {
    const { topicErrors } = await cluster.atController((link) =>
      link.call<{ topicErrors: TopicError[] }>(
        'DeleteTopics',
        { topics, timeout: ADMIN_TIMEOUT_MS },
        { unchecked: true },
      ),
    )
    for (const { errorCode, topic } of topicErrors) {
      if (errorCode !== UNKNOWN_TOPIC) throwIfFailed(errorCode, { right: 'Delete', topic })
    }
  })
}

/** The ids and hosts of a group's members; none if it is idle or unknown. */
export async function membersOf(cluster: Cluster, group: string): Promise<Member[]> {
  const { groups } = await cluster.atCoordinator('group', group, (link) =>
    link.call<{ groups: { members: Member[] }[] }>(
      'DescribeGroups',
      { groupIds: [group] },
      { subject: { right: 'Describe', group } },
    ),
  )
  return groups[0].members.map(({ memberId, clientHost }) => ({ memberId, clientHost }))
}

/** A group that is already gone is no error; one with members is. */
export async function deleteGroup(cluster: Cluster, group: string): Promise<void> {
  await cluster.atCoordinator('group', group, async (link) => {
    const { results } = await link.call<Results>('DeleteGroups', [group], { unchecked: true })
    for (const { errorCode } of results)
      if (errorCode !== GROUP_NOT_FOUND) throwIfFailed(errorCode, { right: 'Delete', group })
  })
}
