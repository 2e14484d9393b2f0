import type { Command } from 'commander'
import { jsonFlag, stateFlag } from '../flags.js'
import { addCommand } from '../help.js'
import { brokersFlag, stateOrBrokers, withBrokersFlags } from '../kafka-flags.js'

export function registerStatus(program: Command): void {
  addCommand(program, 'status', {
    summary: 'show what was counted, up to when, and any problems',
    description:
      'Show how many records were accepted, duplicates, ignored and rejected; the watermark, which is the time that the pings have reached; and any problems. On Kafka it also shows how many wait. A service may be running or not.',
    common: [stateFlag(), brokersFlag(), jsonFlag()],
    groups: withBrokersFlags(),
    examples: {
      'Of a state folder': 'status --state state/',
      'Of an application on Kafka, for a script': 'status --brokers localhost:9092 --json',
    },
  }).action(async (_, command) => (await import('../actions/status.js')).statusCommand(stateOrBrokers(command)))
}

export function registerAcknowledge(program: Command): void {
  addCommand(program, 'acknowledge', {
    summary: 'clear a problem that you have dealt with',
    description:
      'Some problems, such as pings that came too late, stay in the status and the metrics until someone has seen them. This clears those of one kind until they happen again. A service may be running or not.',
    common: [stateFlag(), brokersFlag()],
    groups: withBrokersFlags(),
    examples: {
      'List the problems that wait': 'acknowledge --state state/',
      'Clear one kind': 'acknowledge late-pings --state state/',
    },
  })
    .argument('[kind]', 'the kind to clear; without it, the problems are only listed')
    .action(async (kind, _, command) =>
      (await import('../actions/acknowledge.js')).acknowledgeCommand(kind, stateOrBrokers(command)),
    )
}
