import type { DropPlan } from '../../runtime/common/drop.js'
import { counted } from '../../util/text.js'
import { type PlaceFlags, withCluster } from '../kafka-connection.js'

interface DropFlags extends PlaceFlags {
  readonly yes?: boolean
}

async function follow({ topology, tables, records, topics, carryOut }: DropPlan, { yes }: DropFlags): Promise<void> {
  if (yes) await carryOut()
  const lines = [
    `${yes ? 'Removed' : 'This would remove'} topology ${topology}, with ${counted(records, 'stored record')}:`,
    ...tables.map((table) => `  the table ${table}`),
    ...topics.map((topic) => `  the topic ${topic}`),
    'Its output files stay.',
    yes ? 'If it is given again, it counts the pings from then on.' : 'Nothing was changed. Add --yes to remove it.',
  ]
  console.log(lines.join('\n'))
}

export async function dropCommand(topology: string, flags: DropFlags): Promise<void> {
  if (flags.state !== undefined) {
    const { planDrop } = await import('../../runtime/embedded/drop.js')
    return follow(await planDrop(flags.state, topology), flags)
  }
  const { planDrop } = await import('../../runtime/kafka/tools/drop.js')
  return withCluster(flags, async (cluster) => follow(await planDrop(cluster, flags.appId, topology), flags))
}
