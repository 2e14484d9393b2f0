const PASSWORD_MECHANISMS = ['plain', 'scram-sha-256', 'scram-sha-512'] as const
export const SASL_MECHANISMS = [...PASSWORD_MECHANISMS, 'oauthbearer'] as const

export interface PasswordLogin {
  readonly mechanism: (typeof PASSWORD_MECHANISMS)[number]
  readonly username: string
  readonly password: string
}

/** OAuth 2's client credentials grant. */
export interface ClientCredentials {
  readonly tokenUrl: string
  readonly clientId: string
  readonly clientSecret: string
  readonly scope?: string
}

/** A shell command that prints a token, or JSON with `access_token` and perhaps `expires_in`. */
export interface TokenCommand {
  readonly command: string
}

export type OAuthLogin = (ClientCredentials | TokenCommand) & {
  readonly mechanism: 'oauthbearer'
  /** SASL extensions, such as Confluent Cloud's `logicalCluster`. */
  readonly extensions?: Readonly<Record<string, string>>
}

/** A broker's demand that no request of a kind be sent for a while, because a quota is used up (KIP-219). */
export interface Throttle {
  readonly broker: string
  /** Such as `Produce` or `Fetch`. */
  readonly api: string
  readonly ms: number
}

/** How to reach a Kafka cluster and log in. */
export interface KafkaAccess {
  /** Each is `host:port`. */
  readonly brokers: readonly string[]
  /** `true` trusts the system's authorities. Certificates and keys are PEM text, and `passphrase` opens the key. */
  readonly tls?:
    | boolean
    | { readonly ca?: string; readonly cert?: string; readonly key?: string; readonly passphrase?: string }
  readonly sasl?: PasswordLogin | OAuthLogin
  /** The name under which brokers log this client and apply quotas to it. */
  readonly clientId?: string
}

export interface KafkaConnection extends KafkaAccess {
  /** How long a transaction may stay open before the brokers abort it. */
  readonly transactionTimeoutMs?: number
  /** Replaces or adds to the advised settings of each topic that is created. An empty value leaves a setting out. */
  readonly topicConfig?: Readonly<Record<string, string>>
  /** What an error of each kind tells its reader to do, in the terms of the program that uses this client. */
  readonly advice?: Readonly<Partial<Record<'unreachable' | 'login' | 'tls' | 'rights' | 'topic' | 'timeout', string>>>
  readonly onWarning?: (message: string) => void
  readonly onThrottle?: (throttle: Throttle) => void
}

export function withAdvice(message: string, advice: string | undefined): string {
  return advice && !message.endsWith(advice) ? `${message}; ${advice}` : message
}
