export const SASL_MECHANISMS = ['plain', 'scram-sha-256', 'scram-sha-512'] as const

/** How to reach a Kafka cluster. */
export interface KafkaConnection {
  /** Each is `host:port`. */
  readonly brokers: readonly string[]
  /** `true` trusts the system's authorities. Certificates and keys are PEM text. */
  readonly tls?: boolean | { readonly ca?: string; readonly cert?: string; readonly key?: string }
  readonly sasl?: {
    readonly mechanism: (typeof SASL_MECHANISMS)[number]
    readonly username: string
    readonly password: string
  }
  /** The name under which brokers log this client and apply quotas to it. */
  readonly clientId?: string
  /** What an error of each kind tells its reader to do, in the terms of the program that uses this client. */
  readonly advice?: Readonly<Partial<Record<'unreachable' | 'login' | 'tls' | 'rights' | 'topic', string>>>
}

export function withAdvice(message: string, advice: string | undefined): string {
  return advice ? `${message}; ${advice}` : message
}
