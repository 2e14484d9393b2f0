// The flags that several commands share, but for Kafka's.
import { type Command, Option } from 'commander'
import { SOURCES } from '../../topologies/source.js'
import { METHODS } from '../apps/recommender/scoring.js'
import { DEFAULTS } from '../apps/recommender/settings.js'
import { byteSize, commaList, daysOrUnlimited, nonEmpty, repeated, wholeNumber } from './flag-values.js'

/** A flag with a value, for when `command.option` will not do: it is shared, or has a default to show in other words. */
export function flag<Value>(
  names: string,
  description: string,
  parse: (text: string, earlier: Value) => Value,
): Option {
  return new Option(names, description).argParser(parse)
}

export function addOutputFlags(command: Command): Command {
  return command
    .requiredOption('--out <place>', 'a folder or s3://bucket/prefix for the files; may be repeated', repeated)
    .option('--s3-acl <acl>', 'a canned ACL for objects written to S3', nonEmpty)
}

export function amoFlag(): Option {
  return flag('--amo <file>', 'a dump or a search of AMO, as a path or URL; only its WebExtensions count', nonEmpty)
}

export function topologyFlag(): Option {
  return flag('--topology <file>', 'a table of your own, in TypeScript or JavaScript; may be repeated', repeated)
}

export function sourceFlag(description = "which of Firefox desktop's pings count (default: legacy)"): Option {
  return new Option('--source <family>', description).choices(SOURCES)
}

export function addLimitFlags(command: Command): Command {
  return command
    .option('--max-record-size <size>', 'reject a record that is larger once decompressed (default: 8MiB)', byteSize)
    .option('--max-depth <levels>', 'reject a record that is nested deeper (default: 512)', wholeNumber(1, 65_536))
    .option('--ping-at <path>', 'where a wrapper holds its ping, if not in payload, message or log', nonEmpty)
    .option('--glean-table <name>', 'the BigQuery table of Glean rows, such as firefox_desktop.baseline', nonEmpty)
}

export function historyFlag(): Option {
  return flag(
    '--history <days>',
    "how long a sealed window's group rows are kept (default: the state's, or else 400 days)",
    daysOrUnlimited,
  )
}

export function addTableFlags(command: Command, defaultRetention: string): Command {
  command
    .addOption(amoFlag())
    .option('--releases <folder>', "Mozilla's product-details files, as a path or URL; gives start_version", nonEmpty)
    .option('--min-installs <count>', 'the fewest add-on installs that a locale needs (default: 2000)', wholeNumber(0))
    .option('--locale-channels <list>', 'the channels that count by locale (default: release)', commaList)
    .addOption(sourceFlag())
    .option('--app <name>', 'the application whose main pings count, for a fork (default: Firefox)', nonEmpty)
    .option(
      '--retention <days>',
      `how long a closed window can be corrected (default: ${defaultRetention})`,
      daysOrUnlimited,
    )
    .addOption(tablesFlag())
    .addOption(topologyFlag())
  return addLimitFlags(command)
}

export function tablesFlag(): Option {
  return flag(
    '--tables <list>',
    'the built-in topologies to run (default: all of churn, top-addons, addon-aggregates, android-clients, active-users, retention, addon-usage, events)',
    commaList,
  )
}

export function threadsFlag(what = 'threads that decode, and as many that fold and write'): Option {
  return flag('--threads <count>', `${what} (default: by the cores and the work)`, wholeNumber(1, 64))
}

export function methodFlag(description: string): Option {
  return new Option('--method <name>', description).choices(METHODS)
}

export function minClientsFlag(): Option {
  const { minClients } = DEFAULTS
  return flag('--min-clients <count>', 'recommend no add-on with fewer users', wholeNumber(1)).default(minClients)
}

export function excludeFlag(): Option {
  return flag('--exclude <file>', 'add-ons never to recommend: an id or a name on each line', nonEmpty)
}
