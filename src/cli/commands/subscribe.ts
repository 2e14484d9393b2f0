import type { Command } from 'commander'
import { nonEmpty } from '../flag-values.js'
import { addCommand, flag } from '../help.js'
import { appIdFlag, brokersFlag, connectionFlags, registryFlags } from '../kafka-flags.js'

export function registerSubscribe(program: Command): void {
  addCommand(program, 'subscribe', {
    summary: "print a table's rows from Kafka, and follow their changes",
    description:
      'Print the rows of a table that serve keeps on Kafka, as JSON lines with a key and a value, and then each change. A later value of a key replaces an earlier one, and null removes it.',
    common: [
      brokersFlag('read from').makeOptionMandatory(),
      flag('--until-caught-up', 'stop after the rows that there are now'),
      flag('--final', "print a day's or week's rows only when it has closed, and again after each correction"),
      flag('--position <file>', 'note in this file how far it has printed, and go on from there next time', nonEmpty),
    ],
    groups: { 'Which application': [appIdFlag(), ...registryFlags()], ...connectionFlags() },
    examples: {
      'Print the active users so far': 'subscribe active-users --brokers localhost:9092 --until-caught-up',
      'Follow finished weeks, and resume after a stop':
        'subscribe churn --brokers localhost:9092 --final --position churn.position',
    },
  })
    .argument(
      '<table>',
      'a table that "pingmill describe" lists, such as churn; or windows, for which days and weeks have closed',
    )
    .action(async (table, flags) => (await import('../actions/subscribe.js')).subscribeCommand(table, flags))
}
