// What the tools ask before they touch an application: whether it exists, and whether it is running.

import type { StateMetadata } from '../../../engine/metadata.js'
import { hasTopic, membersOf, partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { PingmillError } from '../../../util/errors.js'
import { topologiesOf } from '../application.js'
import { TopicNames } from '../topics.js'

/** Names the applications that the cluster does have. */
export async function noSuchApplication(cluster: Cluster, appId: string): Promise<PingmillError> {
  const topics = await partitionCounts(cluster)
  const others = [...topics.keys()]
    .map((topic) => new TopicNames(topic.slice(0, topic.lastIndexOf('.'))))
    .filter((names) => names.appId !== appId && topics.has(names.catalog) && topics.has(names.byClient))
  const ids = [...new Set(others.map((names) => names.appId))].sort()
  const advice = ids.length > 0 ? `--app-id may be ${ids.join(', ')}` : 'start one with pingmill serve --brokers'
  return new PingmillError(`Kafka at ${cluster.connection.brokers.join(',')} has no application ${appId}; ${advice}`)
}

/** Throws unless the cluster has this topic of an application. */
export async function requireTopic(cluster: Cluster, names: TopicNames, topic: string): Promise<void> {
  if (!(await hasTopic(cluster, topic))) throw await noSuchApplication(cluster, names.appId)
}

export async function requireMetadata(cluster: Cluster, names: TopicNames): Promise<StateMetadata> {
  const metadata = await topologiesOf(cluster, names)
  if (!metadata) throw await noSuchApplication(cluster, names.appId)
  return metadata
}

export async function refuseWhileRunning(cluster: Cluster, { appId }: TopicNames): Promise<void> {
  const members = await membersOf(cluster, appId)
  if (members.length === 0) return
  const hosts = [...new Set(members.map(({ clientHost }) => clientHost.replace(/^\//, '')))].join(', ')
  throw new PingmillError(
    `${appId} is running on ${hosts}; stop every instance first (one that was killed counts until its --session-timeout)`,
  )
}
