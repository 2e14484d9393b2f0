// From the values of Kafka's flags to a connection.
import { createPrivateKey } from 'node:crypto'
import { readFileSync } from 'node:fs'
import type { Cluster } from '../kafka-client/cluster.js'
import type { KafkaConnection, OAuthLogin, SASL_MECHANISMS } from '../kafka-client/connection.js'
import type { KafkaSettings } from '../runtime/kafka/application.js'
import type { SchemaSettings } from '../runtime/kafka/table-schemas.js'
import { httpUrlOf } from '../util/addresses.js'
import { causeOf, UsageError } from '../util/errors.js'
import type { Pairs } from './flag-values.js'

const ADVICE: KafkaConnection['advice'] = {
  unreachable: 'check that it runs, and --brokers, --tls and the --sasl flags',
  login: 'check --sasl-mechanism, --sasl-username and --sasl-password',
  tls: 'check --tls-ca, --tls-cert and --tls-key',
  timeout: 'lower --transaction-timeout',
  rights: 'grant this user the rights listed in docs/kafka.md',
  topic: 'create it yourself as docs/topics.md describes',
}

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

/** For a command that works on a state folder or on an application. */
export interface PlaceFlags extends ConnectionFlags {
  /** Without it, the application is meant. */
  readonly state?: string | undefined
  readonly appId: string
}

/** For a command that runs an application's tasks. */
export interface ApplicationFlags extends ConnectionFlags, SchemaSettings {
  readonly topic: string
  readonly appId: string
  readonly partitions?: number
  readonly replicationFactor?: number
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

export function applicationFrom(
  flags: ApplicationFlags,
  onWarning: (message: string) => void,
): Omit<KafkaSettings, 'sessionTimeoutSeconds' | 'idleAfterSeconds'> {
  const { topic, appId, registry, registryToken, keyFormat, partitions, replicationFactor } = flags
  const connection = { ...connectionFrom(flags), onWarning }
  return { connection, topic, appId, registry, registryToken, keyFormat, partitions, replicationFactor }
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
