import { builtInTopologies } from '../../../topologies/index.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { refuseWhileRunning } from '../../runtime/kafka/tools/applications.js'
import { copiesToGiveUp, removeApplication, topicsOf } from '../../runtime/kafka/tools/reset.js'
import { TopicNames } from '../../runtime/kafka/topics.js'
import { counted } from '../../util/text.js'
import { type ConnectionFlags, withCluster } from '../kafka-connection.js'

interface ResetFlags extends ConnectionFlags {
  readonly appId: string
  readonly giveUp?: string
  readonly yes?: boolean
}

/** Returns the lines to print. */
async function reset(cluster: Cluster, { appId, giveUp, yes }: ResetFlags): Promise<string[]> {
  const names = new TopicNames(appId)
  const builtInTables = builtInTopologies().flatMap(({ tables }) => tables.map(({ name }) => name))
  const topics = await topicsOf(cluster, names, builtInTables)
  const copies = giveUp === undefined ? [] : await copiesToGiveUp(cluster, names, giveUp)
  if (topics.length + copies.length === 0) return [`There is no application ${appId}, so nothing to remove.`]
  await refuseWhileRunning(cluster, names)
  if (yes) await removeApplication(cluster, names, topics, copies)
  return [
    `${yes ? 'Removed' : 'This would remove'} the consumer group ${appId} and ${counted(topics.length, 'topic')}:`,
    ...topics.map((topic) => `  ${topic}`),
    ...(copies.length > 0 ? [`The state in ${giveUp} ${yes ? 'is' : 'would be'} given up.`] : []),
    "The topic of pings, the output files and a registry's schemas stay.",
    `So do the marks of deleted clients, in ${names.reset}.`,
    yes
      ? 'Delete the --state folders to free their space; one that is used again is emptied first.'
      : 'Nothing was changed. Add --yes to remove them.',
  ]
}

export async function resetCommand(flags: ResetFlags): Promise<void> {
  const lines = await withCluster(flags, (cluster) => reset(cluster, flags))
  console.log(lines.join('\n'))
}
