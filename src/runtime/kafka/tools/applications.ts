import { hasTopic, partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { PingmillError } from '../../../util/errors.js'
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
