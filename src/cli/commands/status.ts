import type { Command } from 'commander'
import { nonEmpty } from '../flag-values.js'
import { addConnectionFlags, appIdFlag, insteadOfBrokers } from '../kafka-flags.js'

export function registerStatus(program: Command): void {
  const command = program
    .command('status')
    .description('show the counts, watermarks and lag of an application or a state folder')
    .option('--state <folder>', 'the state of run or an embedded serve, which may be running', nonEmpty)
    .option('--json', 'print one JSON object')
  addConnectionFlags(command, { required: false })
    .addOption(appIdFlag())
    .action(async (flags) => {
      const state = insteadOfBrokers(command, 'state')
      await (await import('../actions/status.js')).statusCommand({ ...flags, state })
    })
}

export function registerAcknowledge(program: Command): void {
  const command = program
    .command('acknowledge')
    .description('clear the problems of one kind that cannot mend by themselves, until they happen again')
    .argument('[kind]', 'such as pings-left-out; without it, only list them')
    .option('--state <folder>', 'the state of run or an embedded serve, which may be running', nonEmpty)
  addConnectionFlags(command, { required: false })
    .addOption(appIdFlag())
    .action(async (kind, flags) => {
      const state = insteadOfBrokers(command, 'state')
      await (await import('../actions/acknowledge.js')).acknowledgeCommand(kind, { ...flags, state })
    })
}
