import type { ServiceEvents } from '../../engine/service.js'
import { Cluster } from '../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import { ConnectionLost, KafkaUnavailable, typeOf } from '../../kafka-client/failures.js'
import { OffsetOutOfRange } from '../../kafka-client/fetch.js'
import { pause } from '../../util/concurrency.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { RegistryUnavailable } from './registry.js'

const PATIENCE_MS = 5000
const RETRY_PAUSE_MS = 500
/** Longer than one attempt and the pause after it. */
const PROBLEM_LASTS_MS = 7000
const REPEAT_WARNING_MS = 30_000

/** Whether starting over may cure it. Any error code of Kafka's may be passing, since kafkajs knows only the old ones. */
function isRecoverable(error: unknown): boolean {
  const passing = [KafkaUnavailable, ConnectionLost, OffsetOutOfRange, RegistryUnavailable]
  if (passing.some((kind) => error instanceof kind)) return true
  return !(error instanceof PingmillError) && typeOf(error) !== undefined
}

/** Keeps work going through outages, and tells of each without flooding the log. */
export class Supervisor {
  readonly #connection: KafkaConnection
  readonly #events: ServiceEvents
  readonly #said = new Map<string, { readonly loggedAt: number; readonly problemAt: number }>()

  constructor(connection: KafkaConnection, events: ServiceEvents) {
    this.#connection = connection
    this.#events = events
  }

  connect(): Cluster {
    return new Cluster(this.#connection, { patienceMs: PATIENCE_MS })
  }

  /** What has failed in the last few seconds. */
  get problems(): string[] {
    return [...this.#said]
      .filter(([, { problemAt }]) => Date.now() - problemAt < PROBLEM_LASTS_MS)
      .map(([said]) => said)
  }

  /** Logs a message, unless another task has just done so. */
  tell(level: 'info' | 'warn' | 'error', message: string): void {
    const now = Date.now()
    for (const [said, { loggedAt }] of this.#said) if (now - loggedAt > REPEAT_WARNING_MS) this.#said.delete(said)
    const isNew = !this.#said.has(message)
    this.#said.set(message, {
      loggedAt: this.#said.get(message)?.loggedAt ?? now,
      problemAt: level === 'info' ? 0 : now,
    })
    if (isNew) this.#events.log(level, message)
  }

  /** Repeats `work` after each recoverable failure. Gives undefined if the signal aborts first. */
  async repeat<Result>(signal: AbortSignal, work: () => Promise<Result>): Promise<Result | undefined> {
    while (!signal.aborted) {
      try {
        return await work()
      } catch (error) {
        if (signal.aborted) break
        if (!isRecoverable(error)) throw error
        this.tell('warn', `${causeOf(error)}; trying again`)
        await pause(RETRY_PAUSE_MS, signal)
      }
    }
    return undefined
  }

  /** As `repeat`, with new connections for each attempt. */
  connected<Result>(signal: AbortSignal, work: (cluster: Cluster) => Promise<Result>): Promise<Result | undefined> {
    return this.repeat(signal, () => this.once(signal, work))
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
