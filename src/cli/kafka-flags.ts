import { readFileSync } from 'node:fs'
import { type Command, InvalidArgumentError, Option } from 'commander'
import type { Cluster } from '../kafka-client/cluster.js'
import { type KafkaConnection, SASL_MECHANISMS } from '../kafka-client/connection.js'
import { httpUrlOf } from '../util/addresses.js'
import { causeOf, UsageError } from '../util/errors.js'
import { commaList, trimmed } from './flag-values.js'

const ADVICE: KafkaConnection['advice'] = {
  unreachable: 'check that it runs, and --brokers, --tls and the --sasl flags',
  login: 'check --sasl-mechanism, --sasl-username and --sasl-password',
  tls: 'check --tls-ca, --tls-cert and --tls-key',
  rights: 'grant this user the rights listed in docs/kafka.md',
  topic: 'create it yourself as docs/topics.md describes',
}

export interface ConnectionFlags {
  readonly brokers?: readonly string[]
  readonly tls?: boolean
  readonly tlsCa?: string
  readonly tlsCert?: string
  readonly tlsKey?: string
  readonly saslMechanism?: (typeof SASL_MECHANISMS)[number]
  readonly saslUsername?: string
  readonly saslPassword?: string
}

function parseBrokers(text: string): string[] {
  if (text.includes('@')) throw new InvalidArgumentError('Give a user with --sasl-username and --sasl-password.')
  return commaList(text).map((address) => {
    const [, host, port = '9092'] = /^(?:\w+:\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(address) ?? []
    if (!host || Number(port) > 65_535) throw new InvalidArgumentError(`${address} is not HOST:PORT.`)
    return `${host}:${port}`
  })
}

function parseName(given: string): string {
  const text = trimmed(given)
  if (/^[\w.-]{1,200}$/.test(text) && !/^\.\.?$/.test(text)) return text
  throw new InvalidArgumentError('Use letters, digits, ".", "_" and "-".')
}

export function parseUrl(given: string): string {
  const text = trimmed(given)
  if (httpUrlOf(text)) return text
  throw new InvalidArgumentError('Give an address such as http://localhost:8080.')
}

/** A flag that is listed under "Kafka" in the help. */
export function kafkaFlag(names: string, description: string, parse?: (text: string) => unknown): Option {
  const option = new Option(names, description).helpGroup('Kafka:')
  return parse ? option.argParser(parse) : option
}

export const topicFlag = (): Option => kafkaFlag('--topic <name>', 'the topic of pings', parseName).default('pings')

export const appIdFlag = (): Option =>
  kafkaFlag('--app-id <id>', "names the application's topics and consumer group", parseName).default('pingmill')

export const registryFlag = (): Option =>
  kafkaFlag('--registry <url>', 'a schema registry; may hold user:password@', parseUrl)

/** `--brokers`, and the flags for TLS and SASL. */
export function addConnectionFlags(command: Command, { required = true } = {}): Command {
  const options = [
    kafkaFlag(
      '--brokers <list>',
      'HOST:PORT of one or more brokers, separated by commas',
      parseBrokers,
    ).makeOptionMandatory(required),
    kafkaFlag('--tls', 'connect with TLS; the other --tls flags imply it'),
    kafkaFlag('--tls-ca <file>', 'PEM certificates to trust', trimmed),
    kafkaFlag('--tls-cert <file>', 'a PEM client certificate', trimmed),
    kafkaFlag('--tls-key <file>', "the client certificate's PEM key", trimmed),
    kafkaFlag('--sasl-mechanism <name>', 'how to log in; plain unless given').choices(SASL_MECHANISMS),
    kafkaFlag('--sasl-username <name>', 'log in as this user', trimmed),
    kafkaFlag('--sasl-password <text>', 'better given as PINGMILL_SASL_PASSWORD'),
  ]
  for (const option of options) command.addOption(option)
  return command
}

function readPem(flag: string, path: string | undefined): string | undefined {
  if (path === undefined) return undefined
  let text: string
  try {
    text = readFileSync(path, 'utf8')
  } catch (error) {
    throw new UsageError(`cannot read ${flag} ${path}: ${causeOf(error)}`)
  }
  if (!text.includes('-----BEGIN ')) throw new UsageError(`${flag} ${path} is not PEM; convert it with openssl`)
  return text
}

export function connectionFrom(flags: ConnectionFlags): KafkaConnection {
  const { brokers = [], saslMechanism, saslUsername: username, saslPassword: password } = flags
  if (!flags.tlsCert !== !flags.tlsKey) throw new UsageError('give --tls-cert and --tls-key together')
  const logsIn = Boolean(saslMechanism || username || password)
  if (logsIn && !(username && password)) throw new UsageError('SASL needs both --sasl-username and --sasl-password')
  const ca = readPem('--tls-ca', flags.tlsCa)
  const cert = readPem('--tls-cert', flags.tlsCert)
  const key = readPem('--tls-key', flags.tlsKey)
  return {
    brokers,
    clientId: 'pingmill',
    advice: ADVICE,
    tls: ca || cert ? { ca, cert, key } : flags.tls,
    sasl: username && password ? { mechanism: saslMechanism ?? 'plain', username, password } : undefined,
  }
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

export async function withCluster<Result>(
  flags: ConnectionFlags,
  use: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const { Cluster } = await import('../kafka-client/cluster.js')
  const cluster = new Cluster(connectionFrom(flags))
  try {
    return await use(cluster)
  } finally {
    cluster.close()
  }
}
