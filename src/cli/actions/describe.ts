import type { Topology } from '../../api/topology.js'
import { loadLibrary } from '../../run.js'
import type { KeyFormat } from '../../runtime/kafka/table-keys.js'
import type { TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'
import { flowAsMermaid, flowAsText } from '../flow.js'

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

export async function describeCommand(flags: DescribeFlags): Promise<void> {
  const { topologies } = await loadTopologies(flags, loadLibrary)
  if (flags.format === 'schemas') return printSchemas(topologies, flags)
  console.log((flags.format === 'mermaid' ? flowAsMermaid : flowAsText)(topologies, flags))
}
