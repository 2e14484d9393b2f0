import type { Command } from 'commander'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { ConnectionFlags } from '../kafka-flags.js'
import { addConnectionFlags, appIdFlag, withCluster } from '../kafka-flags.js'
import { counted } from '../terminal.js'

interface ResetFlags extends ConnectionFlags {
  readonly appId: string
  readonly yes?: boolean
}

/** Returns the lines to print. */
async function reset(cluster: Cluster, { appId, yes }: ResetFlags): Promise<string[]> {
  const { builtInTopologies } = await import('../../../topologies/index.js')
  const { refuseWhileRunning, removeApplication, topicsOf } = await import('../../runtime/kafka/tools/reset.js')
  const { TopicNames } = await import('../../runtime/kafka/topics.js')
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

export function registerReset(program: Command): void {
  const command = program
    .command('reset')
    .description("remove an application's topics and consumer group, but never the topic of pings")
    .option('--yes', 'remove them; without it, only list them')
  addConnectionFlags(command)
    .addOption(appIdFlag())
    .action(async (flags) => console.log((await withCluster(flags, (cluster) => reset(cluster, flags))).join('\n')))
}
