import type { Command } from 'commander'
import { addConnectionFlags, appIdOption } from '../kafka-flags.js'

export function registerReset(program: Command): void {
  const command = program
    .command('reset')
    .description("remove an application's topics and consumer group, but never the topic of pings")
    .option('--yes', 'remove them; without it, only list them')
  addConnectionFlags(command)
    .addOption(appIdOption())
    .action(async (flags) => (await import('../tools/reset.js')).resetCommand(flags))
}
