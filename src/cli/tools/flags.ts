import type { Command } from 'commander'
import { UsageError } from '../../util/errors.js'
import { headerName } from '../flag-values.js'
import { addLimitFlags } from '../flags.js'
import { parseUrl } from '../kafka-flags.js'

/** For the commands that send records. */
export function addSendingFlags(command: Command): Command {
  command
    .option('--url <address>', 'send to this collector, which stamps each ping with its own time', parseUrl)
    .option('--country-header <name>', "with --url, give each ping's country in this header", headerName)
  return addLimitFlags(command).option('--json', 'print the result as one JSON object')
}

/**
 * The value of a flag that stands in place of `--brokers`, or undefined if the brokers are meant. Where the environment
 * sets both, as it does for a service on Kafka, they are.
 */
export function insteadOfBrokers(command: Command, name: string): string | undefined {
  const { brokers, [name]: value } = command.opts()
  if (!brokers && value === undefined) throw new UsageError(`give --brokers or --${name}`)
  return !brokers || command.getOptionValueSource(name) === 'cli' ? value : undefined
}
