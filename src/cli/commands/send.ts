import type { Command, Option } from 'commander'
import { UsageError } from '../../util/errors.js'
import { headerName, httpUrl } from '../flag-values.js'
import { INPUTS, jsonFlag, recordFlags } from '../flags.js'
import { addCommand, flag } from '../help.js'
import {
  brokersFlag,
  connectionFlags,
  insteadOfBrokers,
  partitionsFlag,
  topicConfigFlag,
  topicFlag,
} from '../kafka-flags.js'

export function urlFlag(): Option {
  return flag(
    '--url <address>',
    'upload to the pingmill serve at this address, which dates each ping by its own clock',
    httpUrl,
  )
}

export function countryHeaderFlag(): Option {
  return flag('--country-header <name>', "pass each ping's country in this HTTP header, as given to serve", headerName)
}

export function registerSend(program: Command): void {
  addCommand(program, 'send', {
    summary: 'send files of pings to a running serve or a Kafka topic',
    description:
      'Send the pings in files to --url or to --brokers. A ping that is sent twice counts once, so a send that failed can be run again.',
    common: [urlFlag(), brokersFlag('or write to a topic on'), jsonFlag()],
    groups: {
      'With --url': [countryHeaderFlag()],
      'With --brokers': [
        topicFlag(),
        partitionsFlag('how many partitions the topic gets if it is new (default: 4)'),
        topicConfigFlag(),
      ],
      ...recordFlags({ isSending: true }),
      ...connectionFlags(),
    },
    examples: {
      'Upload them as Firefox would': 'send pings/ --url http://localhost:8080',
      'Put them in the topic "pings", with the times that they have': 'send pings/ --brokers localhost:9092',
    },
  })
    .argument('<input...>', INPUTS)
    .action(async (inputs, flags, command: Command) => {
      const url = insteadOfBrokers(command, 'url')
      if (url && command.getOptionValueSource('brokers') === 'cli')
        throw new UsageError('give --brokers or --url, not both')
      await (await import('../actions/send.js')).sendCommand(inputs, { ...flags, url })
    })
}
