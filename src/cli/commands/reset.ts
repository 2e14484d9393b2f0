import type { Command } from 'commander'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { ConnectionFlags } from '../kafka-flags.js'
import { addConnectionFlags, appIdFlag, withCluster } from '../kafka-flags.js'
import { counted } from '../terminal.js'

interface ResetFlags extends ConnectionFlags {
  readonly appId: string
  readonly giveUp?: string
  readonly yes?: boolean
}

/** Returns the lines to print. */
async function reset(cluster: Cluster, { appId, giveUp, yes }: ResetFlags): Promise<string[]> {
  const { builtInTopologies } = await import('../../../topologies/index.js')
  const { copiesToGiveUp, refuseWhileRunning, removeApplication, topicsOf } = await import(
    '../../runtime/kafka/tools/reset.js'
  )
  const { TopicNames } = await import('../../runtime/kafka/topics.js')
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

export function registerReset(program: Command): void {
  const command = program
    .command('reset')
    .description("remove an application's topics and consumer group, but never the topic of pings")
    .option('--yes', 'remove them; without it, only list them')
    .option('--give-up <dir>', 'a state folder whose topics are gone: keep its deletion marks, and let it be emptied')
  addConnectionFlags(command)
    .addOption(appIdFlag())
    .action(async (flags) => console.log((await withCluster(flags, (cluster) => reset(cluster, flags))).join('\n')))
}
