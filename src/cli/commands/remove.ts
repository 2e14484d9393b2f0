import type { Command } from 'commander'
import { stateFlag, TOPOLOGY } from '../flags.js'
import { addCommand, flag } from '../help.js'
import { appIdFlag, brokersFlag, connectionFlags, stateOrBrokers, withBrokersFlags } from '../kafka-flags.js'

const YES = 'really remove it; without this, what would go is only listed'

export function registerDrop(program: Command): void {
  addCommand(program, 'drop', {
    summary: 'remove one set of tables from the state',
    description:
      "Remove a topology, which is a set of tables, from the state, and on Kafka its tables' topics too. Its files stay. Stop the service first.",
    common: [stateFlag(), brokersFlag(), flag('--yes', YES)],
    groups: withBrokersFlags(),
    examples: {
      'See what would go': 'drop android-clients --state state/',
      'Remove it': 'drop android-clients --state state/ --yes',
    },
  })
    .argument('<topology>', TOPOLOGY)
    .action(async (name, _, command) => (await import('../actions/drop.js')).dropCommand(name, stateOrBrokers(command)))
}

export function registerReset(program: Command): void {
  addCommand(program, 'reset', {
    summary: 'remove an application from Kafka, to count from nothing',
    description:
      "Remove an application's state and tables from Kafka, so that its next start counts only the pings that their topic still holds. That topic and the files stay, and clients that asked for deletion stay deleted. Stop every instance first.",
    common: [brokersFlag('remove the application on').makeOptionMandatory(), appIdFlag(), flag('--yes', YES)],
    groups: {
      'When Kafka has lost the topics': [
        flag(
          '--give-up <dir>',
          "let the next start empty this state folder, and keep only its clients' requests for deletion",
        ),
      ],
      ...connectionFlags(),
    },
    examples: { 'See what would go': 'reset --brokers localhost:9092' },
  }).action(async (flags) => (await import('../actions/reset.js')).resetCommand(flags))
}
