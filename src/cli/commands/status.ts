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
