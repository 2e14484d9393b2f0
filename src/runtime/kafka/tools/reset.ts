import { deleteGroup, deleteTopics, partitionCounts, partitionsOf } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import { inspectStateFolder } from '../../../state/state-folder.js'
import type { Change } from '../../../state/store.js'
import { PingmillError } from '../../../util/errors.js'
import { applicationIdOf, pingTopicOf } from '../application.js'
import { publishedTables } from '../schema-catalog.js'
import type { TopicNames } from '../topics.js'
import { type Copy, copiesOfState, keepMarksOf } from '../upkeep/last-copy.js'
import { keepMarks, recordReset } from '../upkeep/reset-record.js'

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
  const topics = [
    ...names.own,
    names.windowStatuses,
    ...(tables.length > 0 ? tables : builtInTables).map((table) => names.table(table)),
  ]
  return topics.filter((topic) => existing.has(topic) && topic !== pings).sort()
}

/** The stores of a state folder that is to be given up with the application. */
export async function copiesToGiveUp(cluster: Cluster, names: TopicNames, folder: string): Promise<Copy[]> {
  if (inspectStateFolder(folder)?.transport !== 'kafka') {
    throw new PingmillError(`${folder} is not a state folder of pingmill serve --brokers; check --give-up`)
  }
  const [copies, id] = [await copiesOfState(folder), await applicationIdOf(cluster, names)]
  const other = copies.find(({ appId, application }) => appId !== names.appId || application !== (id ?? application))
  if (!other) return copies
  const whose = `${other.appId === names.appId ? 'another' : 'the'} application ${other.appId}`
  throw new PingmillError(`the state in ${folder} belongs to ${whose}; check --brokers, --app-id and --give-up`)
}

/** Reads uncommitted changes too, since a transaction may hang, and even an aborted mark came from a real request. */
async function* changesIn(cluster: Cluster, changelog: string): AsyncGenerator<Change[]> {
  for await (const { records } of readToEnd(cluster, await partitionsOf(cluster, changelog), { uncommitted: true })) {
    yield records.map(({ key, value }): Change => [String(key), value])
  }
}

/** Each step may be cut short and done again. */
export async function removeApplication(
  cluster: Cluster,
  names: TopicNames,
  topics: readonly string[],
  copies: readonly Copy[] = [],
): Promise<void> {
  // 1. The group goes first, since Kafka refuses that if an instance has just joined.
  await deleteGroup(cluster, names.appId)
  // 2. The deletion marks are kept before the changelog that holds them goes.
  if (topics.includes(names.foldChangelog)) await keepMarks(cluster, names, changesIn(cluster, names.foldChangelog))
  await keepMarksOf(cluster, names, copies)
  const others = topics.filter((topic) => topic !== names.catalog)
  if (others.length > 0) await deleteTopics(cluster, others)
  // 3. Only now that the application cannot go on may its state folders be emptied.
  const ids = [await applicationIdOf(cluster, names), ...copies.map(({ application }) => application)]
  await recordReset(cluster, names, [...new Set(ids.flatMap((id) => id ?? []))])
  // 4. The catalog goes last, since it has the id and names the tables.
  await deleteTopics(cluster, [names.catalog])
}
