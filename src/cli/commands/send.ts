import type { Command } from 'commander'
import type { RawRecord } from '../../decode/records.js'
import type { InputProblem } from '../../sources/files/read-inputs.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { headerName, wholeNumber } from '../flag-values.js'
import { addLimitFlags } from '../flags.js'
import {
  addConnectionFlags,
  insteadOfBrokers,
  kafkaFlag,
  parseUrl,
  topicConfigFlag,
  topicFlag,
} from '../kafka-flags.js'
import type { SendingFlags } from '../sending/send-job.js'
import { printable } from '../terminal.js'

/** The flags that `send` and `dead-letters resend` share. */
export function addSendingFlags(command: Command): Command {
  command
    .option('--url <address>', 'send to this collector, which stamps each ping with its own time', parseUrl)
    .option('--country-header <name>', "with --url, give each ping's country in this header", headerName)
  return addLimitFlags(command).option('--json', 'print the result as one JSON object')
}

async function send(paths: readonly string[], flags: SendingFlags): Promise<void> {
  const { limitsOf } = await import('../../setup/options.js')
  const { listInputs } = await import('../../sources/files/read-inputs.js')
  const { readRecords } = await import('../../sources/files/read-records.js')
  const { SendJob } = await import('../sending/send-job.js')
  const inputs = await listInputs(paths)
  const job = new SendJob(flags)
  const problems: InputProblem[] = []
  const onProblem = (problem: InputProblem): void => {
    problems.push(problem)
    if (!problem.losesData) job.bar.say(problem.message)
  }
  async function* records(): AsyncGenerator<RawRecord> {
    for await (const record of readRecords(inputs, limitsOf(flags), onProblem)) {
      if (record.tooLarge) job.bar.say(`${record.origin} is past --max-record-size, so only its start is sent.`)
      yield record
    }
  }
  await job.send(records())

  const damaged = problems.filter(({ losesData }) => losesData)
  if (damaged.length > 0) throw new PingmillError(damaged.map(({ message }) => printable(message)).join('\npingmill: '))
  if (inputs.length > 0 && problems.length === inputs.length) throw new PingmillError('no input holds pings')
}

export function registerSend(program: Command): void {
  const command = program
    .command('send')
    .description('send files of pings to a topic or a collector')
    .argument('<input...>', 'files, folders, s3:// addresses, or - for standard input')
  addConnectionFlags(addSendingFlags(command), { required: false })
    .addOption(topicFlag())
    .addOption(topicConfigFlag())
    .addOption(
      kafkaFlag('--partitions <count>', 'of the topic, if it must be created (default: 4)', wholeNumber(1, 1000)),
    )
    .action(async (inputs, flags) => {
      const url = insteadOfBrokers(command, 'url')
      if (url && command.getOptionValueSource('brokers') === 'cli')
        throw new UsageError('give --brokers or --url, not both')
      await send(inputs, { ...flags, url })
    })
}
