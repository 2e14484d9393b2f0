import type { Command } from 'commander'
import { nonEmpty } from '../flag-values.js'
import { addConnectionFlags, appIdOption, insteadOfBrokers } from '../kafka-flags.js'

export function registerStatus(program: Command): void {
  const command = program
    .command('status')
    .description('show the counts, watermarks and lag of an application or a state folder')
    .option('--state <folder>', 'the state of run or an embedded serve, which may be running', nonEmpty)
    .option('--json', 'print one JSON object')
  addConnectionFlags(command, { required: false })
    .addOption(appIdOption())
    .action(async (flags) => {
      const state = insteadOfBrokers(command, 'state')
      await (await import('../tools/status.js')).statusCommand({ ...flags, state })
    })
}
