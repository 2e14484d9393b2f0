import type { Command } from 'commander'
import type { DropPlan } from '../../runtime/common/drop.js'
import { nonEmpty } from '../flag-values.js'
import type { ConnectionFlags } from '../kafka-flags.js'
import { addConnectionFlags, appIdFlag, insteadOfBrokers, withCluster } from '../kafka-flags.js'
import { counted } from '../terminal.js'

interface DropFlags extends ConnectionFlags {
  /** Without it, the topology is the application's. */
  readonly state?: string
  readonly appId: string
  readonly yes?: boolean
}

/** Returns the lines to print. */
async function follow(
  { topology, tables, records, topics, carryOut }: DropPlan,
  { yes }: DropFlags,
): Promise<string[]> {
  if (yes) await carryOut()
  return [
    `${yes ? 'Removed' : 'This would remove'} topology ${topology}, with ${counted(records, 'stored record')}:`,
    ...tables.map((table) => `  the table ${table}`),
    ...topics.map((topic) => `  the topic ${topic}`),
    'Its output files stay.',
    yes ? 'If it is given again, it counts the pings from then on.' : 'Nothing was changed. Add --yes to remove it.',
  ]
}

async function drop(topology: string, flags: DropFlags): Promise<string[]> {
  if (flags.state !== undefined) {
    const { planDrop } = await import('../../runtime/embedded/drop.js')
    return follow(await planDrop(flags.state, topology), flags)
  }
  const { planDrop } = await import('../../runtime/kafka/tools/drop.js')
  return withCluster(flags, async (cluster) => follow(await planDrop(cluster, flags.appId, topology), flags))
}

export function registerDrop(program: Command): void {
  const command = program
    .command('drop')
    .description('remove a topology from a state folder or an application, with its tables')
    .argument('<topology>', 'its name')
    .option('--state <folder>', 'the state of run or an embedded serve', nonEmpty)
    .option('--yes', 'remove it; without it, only list what would go')
  addConnectionFlags(command, { required: false })
    .addOption(appIdFlag())
    .action(async (topology, flags) => {
      const state = insteadOfBrokers(command, 'state')
      console.log((await drop(topology, { ...flags, state })).join('\n'))
    })
}
