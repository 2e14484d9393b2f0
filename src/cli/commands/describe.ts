import type { Command } from 'commander'
import { sourceFlag, tablesFlag, topologyFlag } from '../flags.js'
import { addCommand, flag } from '../help.js'
import { appIdFlag, keyFormatFlag, topicFlag } from '../kafka-flags.js'

export function registerDescribe(program: Command): void {
  addCommand(program, 'describe', {
    summary: 'list the tables, the pings they read and the files they give',
    description:
      'List each topology, which is a set of tables that are computed together: the kinds of ping that it reads, its Kafka topics and its files. It reads no pings and contacts no broker.',
    common: [
      flag('--format <format>', 'text, a mermaid diagram, or the Avro schemas that a schema registry needs')
        .choices(['text', 'mermaid', 'schemas'])
        .default('text'),
      flag('--mermaid', 'the same as --format mermaid').implies({ format: 'mermaid' }),
    ],
    groups: {
      'Which tables': [tablesFlag(), topologyFlag(), sourceFlag()],
      'As they would be on Kafka': [appIdFlag(), topicFlag(), keyFormatFlag()],
    },
    examples: { 'Draw how the churn table is made': 'describe --tables churn --format mermaid' },
  }).action(async (flags) => (await import('../actions/describe.js')).describeCommand(flags))
}
