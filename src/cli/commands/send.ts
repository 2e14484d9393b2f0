import type { Command } from 'commander'
import { UsageError } from '../../util/errors.js'
import { wholeNumber } from '../flag-values.js'
import { addConnectionFlags, kafkaOption, topicOption } from '../kafka-flags.js'
import { addSendingFlags, insteadOfBrokers } from '../tools/flags.js'

export function registerSend(program: Command): void {
  const command = program
    .command('send')
    .description('send files of pings to a topic or a collector')
    .argument('<input...>', 'files, folders, or - for standard input')
  addConnectionFlags(addSendingFlags(command), { required: false })
    .addOption(topicOption())
    .addOption(
      kafkaOption('--partitions <count>', 'of the topic, if it must be created (default: 4)').argParser(
        wholeNumber(1, 1000),
      ),
    )
    .action(async (inputs, flags) => {
      const url = insteadOfBrokers(command, 'url')
      if (url && command.getOptionValueSource('brokers') === 'cli')
        throw new UsageError('give --brokers or --url, not both')
      await (await import('../tools/send.js')).sendCommand(inputs, { ...flags, url })
    })
}
