import type { Cluster } from '../../kafka-client/cluster.js'
import { KafkaUnavailable } from '../../kafka-client/failures.js'
import { endsOf, startsOf } from '../../kafka-client/offsets.js'
import { Reader } from '../../kafka-client/reader.js'
import { TRANSACTION_TIMEOUT_MS } from '../../kafka-client/transactions.js'
import type { Notifier } from '../../util/concurrency.js'
import { ProgressView } from './progress.js'

/** By then the brokers have aborted any transaction that they know to be open. */
const HANGING_AFTER_MS = 2 * TRANSACTION_TIMEOUT_MS

/** Every instance follows `<app>.progress`, and so knows how far all tasks have come. */
export class ProgressBoard extends ProgressView {
  readonly #at: { readonly topic: string; readonly partition: number }
  readonly #notifier: Notifier
  #offset = 0

  constructor(topic: string, partitions: number, notifier: Notifier) {
    super(partitions)
    this.#at = { topic, partition: 0 }
    this.#notifier = notifier
  }

  /** Ends only by failing. */
  async follow(cluster: Cluster, hangingAfterMs: number = HANGING_AFTER_MS): Promise<never> {
    const [start] = await startsOf(cluster, [this.#at])
    const reader = new Reader(cluster, [{ ...this.#at, offset: Math.max(start.offset, this.#offset) }])
    for (let freeAt = performance.now(); ; ) {
      for (const { records, next, end } of await reader.poll()) {
        for (const { key, value } of records) if (value) this.set(String(key), value)
        if (next > this.#offset || next === end) freeAt = performance.now()
        else if (performance.now() - freeAt > hangingAfterMs) throw this.#hanging()
        this.#offset = next
      }
      this.#notifier.announce()
    }
  }

  /** Resolves once it shows all that was committed before the call. */
  async catchUp(cluster: Cluster, signal: AbortSignal): Promise<void> {
    const [end] = await endsOf(cluster, [this.#at])
    await this.#notifier.until(() => this.#offset >= end.offset, signal)
  }

  #hanging(): KafkaUnavailable {
    const place = `offset ${this.#offset} of ${this.#at.topic}`
    return new KafkaUnavailable(
      `the brokers have left a transaction open at ${place}, which stops all work; see "A hanging transaction" in docs/kafka.md`,
    )
  }
}
