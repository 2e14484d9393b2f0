import type { Cluster } from './client/cluster.js'
import { endsOf, startsOf } from './client/offsets.js'
import { Reader } from './client/reader.js'
import type { Notifier } from './notifier.js'
import { ProgressView } from './progress.js'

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
  async follow(cluster: Cluster): Promise<never> {
    const [start] = await startsOf(cluster, [this.#at])
    const reader = new Reader(cluster, [{ ...this.#at, offset: Math.max(start.offset, this.#offset) }])
    for (;;) {
      for (const { records, next } of await reader.poll()) {
        for (const { key, value } of records) if (value) this.set(String(key), value)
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
}
