import type { Command } from 'commander'
import { nonEmpty } from '../flag-values.js'
import { sourceFlag, topologyFlag } from '../flags.js'
import { addConnectionFlags, appIdFlag, insteadOfBrokers, topicFlag } from '../kafka-flags.js'
import { newTopicFlags } from '../kafka-service-flags.js'

export function registerBackup(program: Command): void {
  const command = program
    .command('backup')
    .description('write a consistent snapshot of a state folder or an application, which may be running')
    .requiredOption('--to <place>', 'a folder or s3://bucket/prefix that holds no backup yet', nonEmpty)
    .option(
      '--state <folder>',
      "the state of run or an embedded serve, or an instance's whose cluster is lost",
      nonEmpty,
    )
    .option('--out <place>', "for an instance's state: where its files are, which tells what was sealed", nonEmpty)
    .addOption(sourceFlag())
    .addOption(topologyFlag())
  addConnectionFlags(command, { required: false })
    .addOption(appIdFlag())
    .action(async (flags) => {
      const state = insteadOfBrokers(command, 'state')
      await (await import('../actions/backup.js')).backupCommand({ ...flags, state })
    })
}

export function registerRestore(program: Command): void {
  const command = program
    .command('restore')
    .description('load a backup into an empty state folder or application')
    .argument('<place>', 'the folder or s3://bucket/prefix of the backup', nonEmpty)
    .option('--state <folder>', 'a new state for run or an embedded serve', nonEmpty)
    .option('--check', 'only check the backup, and describe it')
  addConnectionFlags(command, { required: false }).addOption(topicFlag()).addOption(appIdFlag())
  for (const option of newTopicFlags()) command.addOption(option)
  command.action(async (place, flags) => {
    const state = flags.check ? undefined : insteadOfBrokers(command, 'state')
    const topic = command.getOptionValueSource('topic') === 'default' ? undefined : flags.topic
    await (await import('../actions/backup.js')).restoreCommand(place, { ...flags, state, topic })
  })
}
