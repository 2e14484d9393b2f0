import type { Command } from 'commander'
import { addConnectionFlags, appIdOption, registryOption } from '../kafka-flags.js'

export function registerSubscribe(program: Command): void {
  const command = program
    .command('subscribe')
    .description("print a table's topic as JSON lines, and follow it")
    .argument('<table>', 'such as churn, locale-addons or addon-okrs')
    .option('--until-caught-up', 'stop at the end of the topic')
  addConnectionFlags(command)
    .addOption(appIdOption())
    .addOption(registryOption())
    .action(async (table, flags) => (await import('../tools/subscribe.js')).subscribeCommand(table, flags))
}
