import { Cluster } from '../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import { ConnectionLost, KafkaUnavailable, typeOf } from '../../kafka-client/failures.js'
import { OffsetOutOfRange } from '../../kafka-client/fetch.js'
import type { Problems } from '../../tasks/problems.js'
import { PingmillError } from '../../util/errors.js'
import { retrying } from '../common/retry.js'
import { RegistryUnavailable } from './registry.js'

const PATIENCE_MS = 5000
/** Longer than an attempt waits for a broker. */
const PROVEN_AFTER_MS = 7000

/** Whether starting over may cure it. Any error code of Kafka's may be passing, since kafkajs knows only the old ones. */
function isRecoverable(error: unknown): boolean {
  const passing = [KafkaUnavailable, ConnectionLost, OffsetOutOfRange, RegistryUnavailable]
  if (passing.some((kind) => error instanceof kind)) return true
  return !(error instanceof PingmillError) && typeOf(error) !== undefined
}

/** Keeps work on Kafka going through outages. */
export class Supervisor {
  readonly #connection: KafkaConnection
  readonly #problems: Problems

  constructor(connection: KafkaConnection, problems: Problems) {
    this.#connection = connection
    this.#problems = problems
  }

  connect(): Cluster {
    return new Cluster(this.#connection, { patienceMs: PATIENCE_MS })
  }

  /** Repeats `work` after each recoverable failure. Gives undefined if the signal aborts first. */
  repeat<Result>(name: string, signal: AbortSignal, work: () => Promise<Result>): Promise<Result | undefined> {
    return retrying({ name, signal, problems: this.#problems, isRecoverable, provenAfterMs: PROVEN_AFTER_MS }, work)
  }

  /** As `repeat`, with new connections for each attempt. */
  connected<Result>(
    name: string,
    signal: AbortSignal,
    work: (cluster: Cluster) => Promise<Result>,
  ): Promise<Result | undefined> {
    return this.repeat(name, signal, () => this.once(signal, work))
  }

  /** One attempt, on connections that close when the signal aborts. */
  async once<Result>(signal: AbortSignal, work: (cluster: Cluster) => Promise<Result>): Promise<Result> {
    const cluster = this.connect()
    const close = (): void => cluster.close()
    signal.addEventListener('abort', close)
    try {
      return await work(cluster)
    } finally {
      signal.removeEventListener('abort', close)
      close()
    }
  }
}
