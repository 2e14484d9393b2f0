import { createPrivateKey } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { type Command, InvalidArgumentError, Option } from 'commander'
import type { Cluster } from '../kafka-client/cluster.js'
import { type KafkaConnection, type OAuthLogin, SASL_MECHANISMS } from '../kafka-client/connection.js'
import { httpUrlOf } from '../util/addresses.js'
import { causeOf, UsageError } from '../util/errors.js'
import { commaList, nonEmpty, trimmed } from './flag-values.js'

const ADVICE: KafkaConnection['advice'] = {
  unreachable: 'check that it runs, and --brokers, --tls and the --sasl flags',
  login: 'check --sasl-mechanism, --sasl-username and --sasl-password',
  tls: 'check --tls-ca, --tls-cert and --tls-key',
  timeout: 'lower --transaction-timeout',
  rights: 'grant this user the rights listed in docs/kafka.md',
  topic: 'create it yourself as docs/topics.md describes',
}

type Pairs = Readonly<Record<string, string>>

export interface ConnectionFlags {
  readonly brokers?: readonly string[]
  readonly tls?: boolean
  readonly tlsCa?: string
  readonly tlsCert?: string
  readonly tlsKey?: string
  readonly tlsKeyPassphrase?: string
  readonly saslMechanism?: (typeof SASL_MECHANISMS)[number]
  readonly saslUsername?: string
  readonly saslPassword?: string
  readonly oauthTokenUrl?: string
  readonly oauthClientId?: string
  readonly oauthClientSecret?: string
  readonly oauthScope?: string
  readonly oauthTokenCommand?: string
  readonly oauthExtension?: Pairs
  readonly clientId?: string
  /** In seconds. */
  readonly transactionTimeout?: number
  readonly topicConfig?: Pairs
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

/** For a flag that may be repeated. A comma starts another pair only before `NAME=`, since a value may be a list. */
function parsePairs(text: string, earlier: Pairs = {}): Pairs {
  const pairs = trimmed(text)
    .split(/[,;\s]+(?=[\w.-]+\s*=)/)
    .map((pair) => /^([\w.-]+)\s*=\s*(.*)$/.exec(pair)?.slice(1))
  if (pairs.includes(undefined)) throw new InvalidArgumentError('Give NAME=VALUE.')
  return { ...earlier, ...Object.fromEntries(pairs as string[][]) }
}

export function parseUrl(given: string): string {
  const text = trimmed(given)
  if (httpUrlOf(text)) return text
  throw new InvalidArgumentError('Give an address such as http://localhost:8080.')
}

/** A flag that is listed under "Kafka" in the help. */
export function kafkaFlag<Value>(
  names: string,
  description: string,
  parse?: (text: string, earlier?: Value) => Value,
): Option {
  const option = new Option(names, description).helpGroup('Kafka:')
  return parse ? option.argParser(parse) : option
}

export const topicFlag = (): Option => kafkaFlag('--topic <name>', 'the topic of pings', parseName).default('pings')

export const appIdFlag = (): Option =>
  kafkaFlag('--app-id <id>', "names the application's topics and consumer group", parseName).default('pingmill')

export const registryFlag = (): Option =>
  kafkaFlag('--registry <url>', 'a schema registry; may hold user:password@', parseUrl)

export const registryTokenFlag = (): Option =>
  kafkaFlag('--registry-token <token>', 'a bearer token for it; better given as PINGMILL_REGISTRY_TOKEN')

export const keyFormatFlag = (): Option =>
  kafkaFlag('--key-format <format>', "of the tables' topics; fixed by the first start (default: json)").choices([
    'json',
    'avro',
  ])

export const topicConfigFlag = (): Option =>
  kafkaFlag('--topic-config <name=value>', 'a setting for the topics that it creates; may be repeated', parsePairs)

/** `--brokers`, and the flags for TLS and SASL. No secret has a parser that can fail, since the error would quote it. */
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
    kafkaFlag('--tls-key-passphrase <text>', 'better given as PINGMILL_TLS_KEY_PASSPHRASE'),
    kafkaFlag('--sasl-mechanism <name>', 'how to log in; plain unless given').choices(SASL_MECHANISMS),
    kafkaFlag('--sasl-username <name>', 'log in as this user', trimmed),
    kafkaFlag('--sasl-password <text>', 'better given as PINGMILL_SASL_PASSWORD'),
    kafkaFlag('--oauth-token-url <url>', 'log in with OAuth client credentials, at this endpoint', trimmed),
    kafkaFlag('--oauth-client-id <id>', 'the client to ask a token for', trimmed),
    kafkaFlag('--oauth-client-secret <text>', 'better given as PINGMILL_OAUTH_CLIENT_SECRET'),
    kafkaFlag('--oauth-scope <scope>', 'the scope to ask for', trimmed),
    kafkaFlag('--oauth-token-command <command>', 'log in with the token that this shell command prints'),
    kafkaFlag('--oauth-extension <name=value>', 'a SASL extension; may be repeated', parsePairs),
    kafkaFlag('--client-id <id>', "the name for brokers' logs and quotas (default: pingmill)", nonEmpty),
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

function tlsFrom(flags: ConnectionFlags): KafkaConnection['tls'] {
  const { tlsKey, tlsKeyPassphrase: passphrase } = flags
  if (!flags.tlsCert !== !tlsKey) throw new UsageError('give --tls-cert and --tls-key together')
  if (passphrase && !tlsKey) throw new UsageError('--tls-key-passphrase needs --tls-key')
  const ca = readPem('--tls-ca', flags.tlsCa)
  const cert = readPem('--tls-cert', flags.tlsCert)
  const key = readPem('--tls-key', tlsKey)
  if (key?.includes('ENCRYPTED')) {
    if (!passphrase) throw new UsageError(`--tls-key ${tlsKey} is encrypted; give --tls-key-passphrase`)
    try {
      createPrivateKey({ key, passphrase })
    } catch {
      throw new UsageError(`--tls-key-passphrase does not open ${tlsKey}`)
    }
  }
  return ca || cert ? { ca, cert, key, passphrase } : flags.tls
}

function oauthFrom(flags: ConnectionFlags): OAuthLogin {
  const { oauthTokenUrl: tokenUrl, oauthClientId: clientId, oauthClientSecret: clientSecret } = flags
  const { oauthScope: scope, oauthTokenCommand: command, saslMechanism = 'oauthbearer' } = flags
  if (saslMechanism !== 'oauthbearer' || flags.saslUsername || flags.saslPassword) {
    throw new UsageError('log in with either the --oauth flags or --sasl-username and --sasl-password')
  }
  const login = { mechanism: saslMechanism, extensions: flags.oauthExtension }
  if (command && !(tokenUrl || clientId || clientSecret || scope)) return { ...login, command }
  if (command || !(tokenUrl && clientId && clientSecret)) {
    const credentials = '--oauth-token-url, --oauth-client-id and --oauth-client-secret'
    throw new UsageError(`OAuth needs either --oauth-token-command, or ${credentials}`)
  }
  if (!httpUrlOf(tokenUrl)) {
    throw new UsageError('--oauth-token-url must be an address such as https://login.example.com/token')
  }
  return { ...login, tokenUrl, clientId, clientSecret, scope }
}

function saslFrom(flags: ConnectionFlags): KafkaConnection['sasl'] {
  const { saslMechanism: mechanism, saslUsername: username, saslPassword: password } = flags
  const hasOAuthFlag = Object.entries(flags).some(([name, value]) => name.startsWith('oauth') && value)
  if (hasOAuthFlag || mechanism === 'oauthbearer') return oauthFrom(flags)
  if (username && password) return { mechanism: mechanism ?? 'plain', username, password }
  if (mechanism || username || password) throw new UsageError('SASL needs both --sasl-username and --sasl-password')
  return undefined
}

export function connectionFrom(flags: ConnectionFlags): KafkaConnection {
  const { brokers = [], clientId = 'pingmill', transactionTimeout, topicConfig } = flags
  const [tls, sasl] = [tlsFrom(flags), saslFrom(flags)]
  return {
    brokers,
    tls,
    sasl,
    clientId,
    transactionTimeoutMs: transactionTimeout && Math.round(transactionTimeout * 1000),
    topicConfig,
    advice: sasl?.mechanism === 'oauthbearer' ? { ...ADVICE, login: 'check the --oauth flags' } : ADVICE,
    onWarning: (message) => console.error(`pingmill: ${message}`),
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
