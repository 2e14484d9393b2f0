import { type Command, InvalidArgumentError, type Option } from 'commander'
import { byteSize, headerName, nonEmpty, seconds, trimmed, wholeNumber } from '../flag-values.js'
import {
  addOutputFlags,
  addTableFlags,
  amoFlag,
  excludeFlag,
  flag,
  historyFlag,
  methodFlag,
  minClientsFlag,
  threadsFlag,
  topologyFlag,
} from '../flags.js'
import { addKafkaServiceFlags } from '../kafka-service-flags.js'

function hostName(text: string): string {
  const host = trimmed(text).replace(/^\[(.*)\]$/, '$1')
  if (/^[\w.:%-]+$/.test(host)) return host
  throw new InvalidArgumentError('Give a name or an address, such as 0.0.0.0.')
}

function timeout(text: string): number {
  if (seconds(text) >= 1 && seconds(text) <= 3600) return seconds(text)
  throw new InvalidArgumentError('Give a time from 1s to 1h.')
}

function listeningFlags(): Option[] {
  return [
    flag('--host <address>', 'where to listen; any but loopback needs --token', hostName).default('127.0.0.1'),
    flag('--port <number>', '0 takes a free one', wholeNumber(0, 65_535)).default(8080),
    flag('--token <secret>', 'needed for all but uploads and health; better given as PINGMILL_TOKEN', trimmed),
  ]
}

function httpFlags(): Option[] {
  return [
    ...listeningFlags(),
    flag('--country-header <name>', "the header in which a proxy gives the sender's country", headerName),
    flag('--max-body-size <size>', 'refuse a larger upload', byteSize).default(1 << 20, '1MiB'),
    flag('--upload-timeout <time>', 'hang up on a slower request', timeout).default(30, '30s'),
  ].map((option) => option.helpGroup('HTTP:'))
}

export function registerServe(program: Command): void {
  const command = program
    .command('serve')
    .description('collect pings, keep the tables up to date, and serve queries, a dashboard and metrics')
    .requiredOption('--state <folder>', 'where the state is kept', nonEmpty)
  addTableFlags(addOutputFlags(command), "the state's, or else 35 days")
    .addOption(historyFlag())
    .addOption(flag('--grace <time>', 'how long after its close a window is written', seconds).default(3600, '1h'))
    .addOption(threadsFlag())
    .addOption(excludeFlag())
    .addOption(minClientsFlag())
    .addOption(methodFlag('serve this method, not the one that scores best'))
    .option('--no-train', 'leave the recommender to `pingmill train`, and only serve it')
    .option('--until-caught-up', 'stop at the end of the input, after writing open windows too')
  for (const option of httpFlags()) command.addOption(option)
  addKafkaServiceFlags(command)
  command.action(async (flags) => (await import('../actions/serve.js')).serveCommand(flags))
}

export function registerView(program: Command): void {
  const command = program
    .command('view')
    .description('serve the dashboard and queries of a state as it is now, and write nothing')
    .requiredOption('--state <folder>', 'the state of run or an embedded serve, which may be running', nonEmpty)
    .option('--out <place>', 'where its files and its recommender are, to serve those too', nonEmpty)
    .addOption(amoFlag())
    .addOption(topologyFlag())
    .option('--app <name>', "the application whose main pings count (default: the state's)", nonEmpty)
  for (const option of listeningFlags()) command.addOption(option.helpGroup('HTTP:'))
  command.action(async (flags) => (await import('../actions/view.js')).viewCommand(flags))
}
