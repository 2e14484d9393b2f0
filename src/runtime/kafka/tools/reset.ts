import { deleteGroup, deleteTopics, membersOf, partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { PingmillError } from '../../../util/errors.js'
import { pingTopicOf } from '../application.js'
import { publishedTables } from '../schema-catalog.js'
import type { TopicNames } from '../topics.js'

/**
 * The topics that an application has, by their exact names: one that only starts with its id may be another's.
 * `builtInTables` are for a first start that failed before it could record its tables.
 */
export async function topicsOf(
  cluster: Cluster,
  names: TopicNames,
  builtInTables: readonly string[],
): Promise<string[]> {
  const existing = await partitionCounts(cluster)
  if (!names.own.some((topic) => existing.has(topic))) return []
  const tables = existing.has(names.catalog) ? await publishedTables(cluster, names) : []
  const pings = await pingTopicOf(cluster, names)
  const topics = [...names.own, ...(tables.length > 0 ? tables : builtInTables).map((table) => names.table(table))]
  return topics.filter((topic) => existing.has(topic) && topic !== pings).sort()
}

export async function refuseWhileRunning(cluster: Cluster, { appId }: TopicNames): Promise<void> {
  const members = await membersOf(cluster, appId)
  if (members.length === 0) return
  const hosts = [...new Set(members.map(({ clientHost }) => clientHost.replace(/^\//, '')))].join(', ')
  throw new PingmillError(
    `${appId} is running on ${hosts}; stop every instance first (one that was killed counts until its --session-timeout)`,
  )
}

/** The group goes first, since Kafka refuses that if an instance has just joined. */
export async function removeApplication(cluster: Cluster, names: TopicNames, topics: readonly string[]): Promise<void> {
  await deleteGroup(cluster, names.appId)
  // The catalog names the tables, so a reset that is cut short needs it to finish.
  const others = topics.filter((topic) => topic !== names.catalog)
  if (others.length > 0) await deleteTopics(cluster, others)
  await deleteTopics(cluster, [names.catalog])
}
