import { Cluster } from '../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import { KafkaUnavailable, kindOf } from '../../kafka-client/failures.js'
import { OffsetOutOfRange } from '../../kafka-client/fetch.js'
import type { Problems } from '../../tasks/problems.js'
import { retrying } from '../common/retry.js'
import { RegistryUnavailable } from './registry.js'
import { throttleReporter } from './throttling.js'

const PATIENCE_MS = 5000
/** Longer than an attempt waits for a broker. */
const PROVEN_AFTER_MS = 7000

/** Thrown by work that has learnt something for which it must begin again. */
export class Restart extends Error {
  override name = 'Restart'
}

/** Whether starting over may cure it. A fatal error code ends the instance. */
function isRecoverable(error: unknown): boolean {
  const passing = [KafkaUnavailable, OffsetOutOfRange, RegistryUnavailable, Restart]
  return passing.some((kind) => error instanceof kind) || (kindOf(error) ?? 'fatal') !== 'fatal'
}

/** Keeps work on Kafka going through outages. */
export class Supervisor {
  /** Throttling on it is a problem. */
  readonly connection: KafkaConnection
  readonly #problems: Problems

  constructor(connection: KafkaConnection, problems: Problems) {
    this.connection = { ...connection, onThrottle: throttleReporter(problems) }
    this.#problems = problems
  }

  connect(): Cluster {
    return new Cluster(this.connection, { patienceMs: PATIENCE_MS })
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
