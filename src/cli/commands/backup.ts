import type { Command } from 'commander'
import { nonEmpty } from '../flag-values.js'
import { sourceFlag, stateFlag, topologyFlag } from '../flags.js'
import { addCommand, flag } from '../help.js'
import {
  appIdFlag,
  brokersFlag,
  connectionFlags,
  partitionsFlag,
  replicationFlag,
  stateOrBrokers,
  topicConfigFlag,
  topicFlag,
  withBrokersFlags,
} from '../kafka-flags.js'

export function registerBackup(program: Command): void {
  addCommand(program, 'backup', {
    summary: 'copy the state to a folder or S3, even while it is in use',
    description:
      "Copy the state, which is all that pingmill remembers of the pings that it has read, as it is at one moment. A service may be running. The tables' files are not copied.",
    common: [
      flag('--to <place>', 'a folder or s3://bucket/prefix that holds no backup yet', nonEmpty).makeOptionMandatory(),
      stateFlag(),
      brokersFlag(),
    ],
    groups: {
      'When Kafka is lost, and --state is the folder of one of its instances': [
        flag('--out <place>', 'the --out that serve had', nonEmpty),
        topologyFlag('a --topology that serve had'),
        sourceFlag('the --source that serve had'),
      ],
      ...withBrokersFlags(),
    },
    examples: {
      'Back up a state folder': 'backup --state state/ --to backups/monday',
      'Back up an application on Kafka': 'backup --brokers localhost:9092 --to s3://bucket/backups/monday',
    },
  }).action(async (_, command) => (await import('../actions/backup.js')).backupCommand(stateOrBrokers(command)))
}

export function registerRestore(program: Command): void {
  addCommand(program, 'restore', {
    summary: 'load a backup into a new state folder, or onto Kafka',
    description:
      'Load a backup into an empty state folder or a new application on Kafka, whichever it came from. A damaged backup is refused before anything is written.',
    common: [
      stateFlag('a new folder for the state, to give to run or serve'),
      brokersFlag('or make a new application on'),
      flag('--check', 'restore nothing: read the whole backup, and say what it holds'),
    ],
    groups: {
      'With --brokers': [
        appIdFlag(),
        topicFlag("the backup's"),
        partitionsFlag('how many partitions its topics get (default: 4)'),
        replicationFlag(),
        topicConfigFlag(),
      ],
      ...connectionFlags(),
    },
    examples: {
      'Into a folder': 'restore backups/monday --state restored-state/',
      'Onto Kafka, with six partitions':
        'restore backups/monday --brokers localhost:9092 --app-id restored --partitions 6',
    },
  })
    .argument('<place>', 'the folder or s3://bucket/prefix of the backup', nonEmpty)
    .action(async (place, flags, command) =>
      (await import('../actions/backup.js')).restoreCommand(place, flags.check ? flags : stateOrBrokers(command)),
    )
}
