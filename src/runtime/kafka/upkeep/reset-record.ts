// What outlasts a reset, in the compacted topic `<app>._reset`. Partition 0 has the id of each application that was
// reset, and partition 1 the id of each client that had asked for deletion. Both are keys, with empty JSON objects.

import { clientCodec } from '../../../engine/client-record.js'
import { clientKey, parseClientKey } from '../../../engine/keys.js'
import { configsOf, ensureTopics, hasTopic, partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import type { TopicPartition } from '../../../kafka-client/partitions.js'
import { Sender } from '../../../kafka-client/producer.js'
import { readLatest } from '../../../kafka-client/reader.js'
import type { Change } from '../../../state/store.js'
import { checkTopic, resetTopicPlan, type TopicNames } from '../topics.js'

export const marksPartition = (names: TopicNames): TopicPartition => ({ topic: names.reset, partition: 1 })

/** The ids of the applications of this name that were reset on this cluster. */
export async function resetApplications(cluster: Cluster, names: TopicNames): Promise<Set<string>> {
  return new Set((await hasTopic(cluster, names.reset)) ? (await readLatest(cluster, names.reset)).keys() : [])
}

export async function endOfMarks(cluster: Cluster, names: TopicNames): Promise<number> {
  const at = marksPartition(names)
  const count = (await partitionCounts(cluster, [at.topic])).get(at.topic) ?? 0
  return at.partition < count ? (await endsOf(cluster, [at]))[0].offset : 0
}

/** Someone else may have made the topic, with settings under which the marks would expire. */
async function ensureResetTopic(cluster: Cluster, names: TopicNames): Promise<void> {
  const plan = resetTopicPlan(names)
  const counts = await ensureTopics(cluster, [plan])
  checkTopic(plan, counts.get(plan.name) ?? 0, (await configsOf(cluster, [plan.name])).get(plan.name))
}

export async function recordReset(cluster: Cluster, names: TopicNames, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return
  await ensureResetTopic(cluster, names)
  await new Sender(cluster).send(ids.map((key) => ({ topic: names.reset, partition: 0, key, value: '{}' })))
}

const CLIENTS = clientKey('')

function deletedClientIn([key, value]: Change): string | [] {
  if (!value || !key.startsWith(CLIENTS)) return []
  const { kind, clientId } = parseClientKey(key)
  return kind === 'client' && clientCodec.decode(value).deleted ? clientId : []
}

/** Keeps the deletion marks among the entries of a fold task's store or changelog. */
export async function keepMarks(
  cluster: Cluster,
  names: TopicNames,
  entries: AsyncIterable<readonly Change[]>,
): Promise<void> {
  await ensureResetTopic(cluster, names)
  const sender = new Sender(cluster)
  for await (const some of entries) {
    const marks = some.flatMap(deletedClientIn).map((key) => ({ ...marksPartition(names), key, value: '{}' }))
    if (marks.length > 0) await sender.send(marks)
  }
}
