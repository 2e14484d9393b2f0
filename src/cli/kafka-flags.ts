// The flags for Kafka that several commands share.
import type { Command, Option } from 'commander'
import { SASL_MECHANISMS } from '../kafka-client/connection.js'
import { UsageError } from '../util/errors.js'
import { brokerList, httpUrl, kafkaName, namedValues, nonEmpty, timeUpTo, trimmed, wholeNumber } from './flag-values.js'
import { type FlagGroups, flag } from './help.js'
import type { PlaceFlags } from './kafka-connection.js'

export const DEFAULT_TOPIC = 'pings'

/** `purpose` is a phrase that "these Kafka brokers" ends. */
export function brokersFlag(purpose = 'or use the application on'): Option {
  return flag('--brokers <list>', `${purpose} these Kafka brokers: HOST:PORT, separated by commas`, brokerList)
}

/** With `otherwise`, the command finds the topic itself when the flag is not given. */
export function topicFlag(otherwise?: string): Option {
  const description = `the Kafka topic of pings${otherwise ? ` (default: ${otherwise})` : ''}`
  return flag('--topic <name>', description, kafkaName).default(otherwise ? undefined : DEFAULT_TOPIC)
}

export function appIdFlag(): Option {
  const description = 'the name of the pingmill application on Kafka, which begins the names of its topics'
  return flag('--app-id <id>', description, kafkaName).default('pingmill')
}

export function registryFlags(
  purpose = 'a schema registry, asked only for a schema that the application lacks',
): Option[] {
  return [
    flag('--registry <url>', `${purpose}; may hold user:password@`, httpUrl),
    flag('--registry-token <token>', 'a bearer token for the registry; safer as PINGMILL_REGISTRY_TOKEN'),
  ]
}

export function keyFormatFlag(): Option {
  const description = "json (default) or avro keys in the tables' topics; an application's first start fixes it"
  return flag('--key-format <format>', description).choices(['json', 'avro'])
}

export function partitionsFlag(description: string): Option {
  return flag('--partitions <count>', description, wholeNumber(1, 1000))
}

export function replicationFlag(): Option {
  const description = 'how many brokers hold each new topic (default: 3, or all if there are fewer)'
  return flag('--replication-factor <count>', description, wholeNumber(1, 100))
}

export function topicConfigFlag(): Option {
  return flag('--topic-config <name=value>', 'a Kafka setting for each new topic; may be repeated', namedValues)
}

/** No secret has a parser that can fail, since the error would quote it. */
export function connectionFlags(): FlagGroups {
  return {
    'Logging in to Kafka': [
      flag('--tls', 'connect with TLS; the other --tls flags imply it'),
      flag('--tls-ca <file>', 'PEM certificates to trust', trimmed),
      flag('--tls-cert <file>', 'a PEM client certificate', trimmed),
      flag('--tls-key <file>', "the client certificate's PEM key", trimmed),
      flag('--tls-key-passphrase <text>', 'for an encrypted key; safer as PINGMILL_TLS_KEY_PASSPHRASE'),
      flag('--sasl-username <name>', 'log in as this user', trimmed),
      flag('--sasl-password <text>', 'safer as PINGMILL_SASL_PASSWORD'),
      flag('--sasl-mechanism <name>', `${SASL_MECHANISMS.join(', ')} (default: plain)`).choices(SASL_MECHANISMS),
      flag('--client-id <id>', "the name in the brokers' logs and quotas (default: pingmill)", nonEmpty),
    ],
    'Logging in to Kafka with OAuth': [
      flag('--oauth-token-url <url>', 'ask this endpoint for a token', trimmed),
      flag('--oauth-client-id <id>', 'the OAuth client that asks', trimmed),
      flag('--oauth-client-secret <text>', 'safer as PINGMILL_OAUTH_CLIENT_SECRET'),
      flag('--oauth-scope <scope>', 'the scope to ask for', trimmed),
      flag('--oauth-token-command <command>', 'or use the token that this shell command prints'),
      flag('--oauth-extension <name=value>', 'a SASL extension; may be repeated', namedValues),
    ],
  }
}

/** For a command that finds an application by its name. */
export function withBrokersFlags(more: readonly Option[] = []): FlagGroups {
  return { 'With --brokers': [appIdFlag(), ...more], ...connectionFlags() }
}

/** For a command that runs an application's tasks, and so may create its topics. */
export function applicationFlags(more: readonly Option[] = []): FlagGroups {
  return withBrokersFlags([
    topicFlag(),
    ...registryFlags("register the tables' Avro schemas in this schema registry"),
    keyFormatFlag(),
    partitionsFlag("how many partitions a new application's topics get (default: 4)"),
    replicationFlag(),
    topicConfigFlag(),
    flag('--transaction-timeout <time>', 'how long a commit may take (default: 60s)', timeUpTo(24)),
    ...more,
  ])
}

/** Otherwise a forgotten `--brokers` would have the command work without Kafka, in silence. */
export function refuseWithoutBrokers(command: Command, groups: FlagGroups): Command {
  return command.hook('preAction', () => {
    const given = Object.values(groups)
      .flat()
      .find((option) => command.getOptionValueSource(option.attributeName()) === 'cli')
    if (given && !command.opts().brokers) throw new UsageError(`${given.long} needs --brokers`)
  })
}

/**
 * The value of a flag that stands in place of `--brokers`, or undefined if the brokers are meant. Where the environment
 * sets both, as it does for a service on Kafka, the brokers win.
 */
export function insteadOfBrokers(command: Command, name: string): string | undefined {
  const { brokers, [name]: value } = command.opts()
  if (!brokers && value === undefined) throw new UsageError(`give --brokers or --${name}`)
  return !brokers || command.getOptionValueSource(name) === 'cli' ? value : undefined
}

/** The command's flags, with no `state` if the brokers are meant. */
export function stateOrBrokers<Flags extends PlaceFlags>(command: Command): Flags {
  return { ...command.opts<Flags>(), state: insteadOfBrokers(command, 'state') }
}
