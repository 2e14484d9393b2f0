import { PingmillError } from '../util/errors.js'
import type { Cluster } from './cluster.js'
import { withAdvice } from './connection.js'
import { isPassing, throwIfFailed } from './failures.js'
import { errorOfCode } from './kafkajs.js'
import type { Link } from './link.js'
import type { TopicPartition } from './partitions.js'

const TOPIC_RESOURCE = 2
const UNKNOWN_TOPIC = 3
const ALREADY_EXISTS = 36
const GROUP_NOT_FOUND = 69
const ADMIN_TIMEOUT_MS = 25_000

export interface TopicPlan {
  readonly name: string
  readonly partitions: number
  readonly config?: Readonly<Record<string, string | number>>
}

export interface TopicShape {
  readonly partitions: number
  readonly maxBytes: number
  readonly retentionMs: number
}

type Results = { results: { errorCode: number }[] }
type Member = { memberId: string; clientHost: string }
type TopicErrors = { topicErrors: { topic: string; errorCode: number; errorMessage?: string | null }[] }
type Configs = { resources: { resourceName: string; configEntries: { configName: string; configValue: string }[] }[] }

async function atController<Result>(cluster: Cluster, use: (link: Link) => Promise<Result>): Promise<Result> {
  const { controller } = await cluster.layout()
  return controller ? cluster.at(controller, use) : cluster.atAny(use)
}

/** The partition count of each topic that exists, among those named or among all. */
export async function partitionCounts(cluster: Cluster, names?: readonly string[]): Promise<Map<string, number>> {
  const { topics } = await cluster.retrying(() => cluster.layout(names))
  return new Map([...topics].map(([topic, leaders]) => [topic, leaders.length]))
}

export async function hasTopic(cluster: Cluster, topic: string): Promise<boolean> {
  return (await partitionCounts(cluster, [topic])).has(topic)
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
 * Unless told, a topic gets three replicas, or one on each broker if there are fewer.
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
      await create(cluster, missing, replicas ?? Math.min(layout.brokers.length, 3))
      for (const { name } of missing) created.add(name)
      layout = await cluster.layout(names)
    }
    if (!names.every((name) => layout.topics.has(name))) throw errorOfCode(UNKNOWN_TOPIC)
    return new Map([...layout.topics].map(([topic, leaders]) => [topic, leaders.length]))
  })
}

async function create(cluster: Cluster, plans: readonly TopicPlan[], replicationFactor: number): Promise<void> {
  const topics = plans.map(({ name, partitions, config }) => ({
    topic: name,
    numPartitions: partitions,
    replicationFactor,
    configEntries: Object.entries({ 'min.insync.replicas': replicationFactor > 2 ? 2 : 1, ...config }).map(
      ([name, value]) => ({ name, value: String(value) }),
    ),
  }))
  const { topicErrors } = await atController(cluster, (link) =>
    link.call<TopicErrors>('CreateTopics', { topics, timeout: ADMIN_TIMEOUT_MS }, { unchecked: true }),
  )
  for (const { topic, errorCode, errorMessage } of topicErrors) {
    if (errorCode === 0 || errorCode === ALREADY_EXISTS) continue
    const cause = errorOfCode(errorCode)
    if (isPassing(cause)) throw cause
    const message = `cannot create the topic ${topic} (${errorMessage ?? cause.message})`
    throw new PingmillError(withAdvice(message, cluster.connection.advice?.topic), { cause })
  }
}

/** The settings in force for each topic. */
export async function configsOf(cluster: Cluster, names: readonly string[]): Promise<Map<string, Map<string, string>>> {
  const asked = names.map((name) => ({ type: TOPIC_RESOURCE, name }))
  const { resources } = await cluster.retrying(() =>
    cluster.atAny((link) => link.call<Configs>('DescribeConfigs', { resources: asked })),
  )
  return new Map(
    resources.map(({ resourceName, configEntries }) => [
      resourceName,
      new Map(configEntries.map(({ configName, configValue }) => [configName, configValue])),
    ]),
  )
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
    const { topicErrors } = await atController(cluster, (link) =>
      link.call<TopicErrors>('DeleteTopics', { topics, timeout: ADMIN_TIMEOUT_MS }, { unchecked: true }),
    )
    for (const { errorCode } of topicErrors) if (errorCode !== UNKNOWN_TOPIC) throwIfFailed(errorCode)
  })
}

/** The ids and hosts of a group's members; none if it is idle or unknown. */
export async function membersOf(cluster: Cluster, group: string): Promise<Member[]> {
  const { groups } = await cluster.atCoordinator('group', group, (link) =>
    link.call<{ groups: { members: Member[] }[] }>('DescribeGroups', { groupIds: [group] }),
  )
  return groups[0].members.map(({ memberId, clientHost }) => ({ memberId, clientHost }))
}

/** A group that is already gone is no error; one with members is. */
export async function deleteGroup(cluster: Cluster, group: string): Promise<void> {
  await cluster.atCoordinator('group', group, async (link) => {
    const { results } = await link.call<Results>('DeleteGroups', [group], { unchecked: true })
    for (const { errorCode } of results) if (errorCode !== GROUP_NOT_FOUND) throwIfFailed(errorCode)
  })
}
