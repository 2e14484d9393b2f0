import { type Command, Option } from 'commander'
import type { TableOptions } from '../../setup/options.js'
import { sourceFlag, tablesFlag, topologyFlag } from '../flags.js'
import { appIdFlag, topicFlag } from '../kafka-flags.js'

interface DescribeFlags extends TableOptions {
  readonly appId: string
  readonly topic: string
  readonly format: 'text' | 'mermaid'
}

async function describe(flags: DescribeFlags): Promise<void> {
  const [{ loadTopologies }, { flowAsMermaid, flowAsText }] = await Promise.all([
    import('../../setup/topologies.js'),
    import('../flow.js'),
  ])
  const { topologies } = await loadTopologies(flags, () => import('../../index.js'))
  console.log((flags.format === 'mermaid' ? flowAsMermaid : flowAsText)(topologies, flags))
}

export function registerDescribe(program: Command): void {
  program
    .command('describe')
    .description('print the flow of topics, stores and files')
    .addOption(sourceFlag())
    .addOption(tablesFlag())
    .addOption(topologyFlag())
    .addOption(appIdFlag())
    .addOption(topicFlag())
    .addOption(new Option('--format <format>', 'how to print it').choices(['text', 'mermaid']).default('text'))
    .addOption(new Option('--mermaid', 'the same as --format mermaid').implies({ format: 'mermaid' }))
    .action(describe)
}
