import type { Command } from 'commander'
import {
  EXPIRY_HEADING,
  outFlag,
  recordFlags,
  retentionFlag,
  s3AclFlag,
  stateFlag,
  TOPOLOGY,
  tableFlags,
  threadsFlag,
} from '../flags.js'
import { addCommand, flag } from '../help.js'
import { applicationFlags, brokersFlag, refuseWithoutBrokers } from '../kafka-flags.js'

export function registerRebuild(program: Command): void {
  const onKafka = applicationFlags()
  const command = addCommand(program, 'rebuild', {
    summary: 'compute a new or corrected table from the earlier pings',
    description:
      'Read the earlier pings again for one topology, which is a set of tables, so that it is as if it had run from the start. The others do not change. Stop the service first, and give the flags for tables that its next start will have.',
    common: [
      stateFlag("the state folder; with --brokers, an instance's or a new one").makeOptionMandatory(),
      outFlag('the files that no later run or serve will write'),
      brokersFlag('rebuild in the application on'),
      flag('--yes', "go on even if the topology's old state must be dropped, or the flags change other tables"),
    ],
    groups: {
      ...tableFlags(),
      ...recordFlags(),
      [EXPIRY_HEADING]: [retentionFlag("the state's")],
      'Other flags': [threadsFlag('decode files'), s3AclFlag()],
      ...onKafka,
    },
    examples: {
      'From the files that run has read': 'rebuild churn pings/ --state state/ --out out/',
      'From the topic of pings': 'rebuild churn --brokers localhost:9092 --state kafka-state/',
    },
  })
  refuseWithoutBrokers(command, onKafka)
    .argument('<topology>', TOPOLOGY)
    .argument(
      '[input...]',
      "files, folders or s3:// addresses of pings, to read besides a service's own uploads or topic",
    )
    .action(async (name, inputs, flags) =>
      (await import('../actions/rebuild.js')).rebuildCommand(name, { ...flags, inputs }),
    )
}
