import { builtInTopologies } from '../../../topologies/index.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { refuseWhileRunning, removeApplication, topicsOf } from '../../runtime/kafka/tools/reset.js'
import { TopicNames } from '../../runtime/kafka/topic-names.js'
import type { ConnectionFlags } from '../kafka-flags.js'
import { counted } from '../wording.js'
import { withCluster } from './with-cluster.js'

interface ResetFlags extends ConnectionFlags {
  readonly appId: string
  readonly yes?: boolean
}

async function reset(cluster: Cluster, { appId, yes }: ResetFlags): Promise<string[]> {
  const names = new TopicNames(appId)
  const builtInTables = builtInTopologies().flatMap(({ tables }) => tables.map(({ name }) => name))
  const topics = await topicsOf(cluster, names, builtInTables)
  if (topics.length === 0) return [`There is no application ${appId}, so nothing to remove.`]
  await refuseWhileRunning(cluster, names)
  if (yes) await removeApplication(cluster, names, topics)
  return [
    `${yes ? 'Removed' : 'This would remove'} the consumer group ${appId} and ${counted(topics.length, 'topic')}:`,
    ...topics.map((topic) => `  ${topic}`),
    "The topic of pings, the output files and a registry's schemas stay.",
    yes
      ? 'Delete the --state folders to free their space; one that is used again is emptied first.'
      : 'Nothing was changed. Add --yes to remove them.',
  ]
}

export async function resetCommand(flags: ResetFlags): Promise<void> {
  console.log((await withCluster(flags, (cluster) => reset(cluster, flags))).join('\n'))
}
