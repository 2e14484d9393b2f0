import { type Command, Option } from 'commander'
import type { Topology } from '../../api/topology.js'
import type { KeyFormat } from '../../runtime/kafka/table-keys.js'
import type { TableOptions } from '../../setup/options.js'
import { sourceFlag, tablesFlag, topologyFlag } from '../flags.js'
import { appIdFlag, keyFormatFlag, topicFlag } from '../kafka-flags.js'

interface DescribeFlags extends TableOptions {
  readonly appId: string
  readonly topic: string
  readonly format: 'text' | 'mermaid' | 'schemas'
  readonly keyFormat?: KeyFormat
}

async function printSchemas(topologies: readonly Topology[], { appId, keyFormat }: DescribeFlags): Promise<void> {
  const [{ subjectsOf }, { TopicNames }] = await Promise.all([
    import('../../runtime/kafka/table-schemas.js'),
    import('../../runtime/kafka/topics.js'),
  ])
  for (const { subject, schema } of subjectsOf(new TopicNames(appId), topologies, keyFormat))
    console.log(JSON.stringify({ subject, schema: JSON.stringify(schema) }))
}

async function describe(flags: DescribeFlags): Promise<void> {
  const [{ loadTopologies }, { flowAsMermaid, flowAsText }] = await Promise.all([
    import('../../setup/topologies.js'),
    import('../flow.js'),
  ])
  const { topologies } = await loadTopologies(flags, () => import('../../index.js'))
  if (flags.format === 'schemas') return printSchemas(topologies, flags)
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
    .addOption(keyFormatFlag())
    .addOption(
      new Option('--format <format>', 'how to print it; schemas lists those that a registry needs')
        .choices(['text', 'mermaid', 'schemas'])
        .default('text'),
    )
    .addOption(new Option('--mermaid', 'the same as --format mermaid').implies({ format: 'mermaid' }))
    .action(describe)
}
