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
}
