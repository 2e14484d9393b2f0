import { recordClock } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { KafkaRefusal } from '../../kafka-client/failures.js'
import { TransactionalProducer } from '../../kafka-client/transactions.js'
import type { Problems } from '../../tasks/problems.js'
import { timeInWords } from '../../tasks/time-problems.js'
import { pause } from '../../util/concurrency.js'
import { hashOfText } from '../../util/text.js'
import type { TopicNames } from './topics.js'

const TOLERANCE_MS = 5 * 60_000
const CHECK_EVERY_MS = 30 * 60_000
const LOOK_EVERY_MS = 1000

/** This host's clock while it agrees with the brokers', and theirs while it does not. */
export class BrokerClock {
  readonly #instance: string
  readonly #problems: Problems
  /** At the last check: `performance.now()`, and how far the brokers' clock and the host's were ahead of that. */
  #checked: { readonly at: number; readonly broker?: number; readonly host: number } | undefined

  /** `instance` is its name in messages. */
  constructor(instance: string, problems: Problems) {
    this.#instance = instance
    this.#problems = problems
  }

  /** Microseconds since 1970. */
  readonly now = (): number => (this.#correctedMs ?? Date.now()) * 1000

  /** While the clocks disagree, either may be the wrong one, so no watermark passes the earlier. */
  get latestWatermark(): number {
    return Math.min(this.now(), Date.now() * 1000)
  }

  /** Reads the brokers' clock as the start of an empty transaction, since they may refuse a record with this host's time. */
  async check(cluster: Cluster, { appId, progress }: TopicNames): Promise<void> {
    let broker = this.#checked?.broker
    try {
      const producer = await TransactionalProducer.fence(cluster, `${appId}.clock-${hashOfText(this.#instance)}`)
      await producer.endAgain([{ topic: progress, partition: 0 }], false)
      const time = await producer.brokerTime()
      if (time && time.errorMs < TOLERANCE_MS / 2) broker = time.now - performance.now()
    } catch (error) {
      if (!(error instanceof KafkaRefusal)) throw error
    }
    if (broker === undefined && !this.#checked)
      this.#problems.tell('info', "The brokers do not tell their time, so this host's clock is not checked.")
    this.#checked = { at: performance.now(), broker, host: Date.now() - performance.now() }
    recordClock.now = () => this.now() / 1000
    this.#showProblem()
  }

  /** Checks again now and then, and at once if the host's clock is set. */
  async watch(cluster: Cluster, names: TopicNames, signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await pause(LOOK_EVERY_MS, signal)) {
      const { at = 0, host = 0 } = this.#checked ?? {}
      const wasSet = Math.abs(Date.now() - performance.now() - host) > TOLERANCE_MS / 10
      if (wasSet || performance.now() - at > CHECK_EVERY_MS) await this.check(cluster, names)
    }
  }

  /** The brokers' time, if the host's is far from it. */
  get #correctedMs(): number | undefined {
    if (this.#checked?.broker === undefined) return undefined
    const time = Math.round(this.#checked.broker + performance.now())
    return Math.abs(time - Date.now()) > TOLERANCE_MS ? time : undefined
  }

  #showProblem(): void {
    const corrected = this.#correctedMs
    if (corrected === undefined) {
      this.#problems.set('the clock', [])
      return
    }
    const times = `said ${timeInWords(Date.now() * 1000)} when the brokers' said ${timeInWords(corrected * 1000)}`
    const message = `the clock of ${this.#instance} ${times}, so pingmill stamps by theirs, and closes windows by the earlier; set the wrong one right`
    this.#problems.set('the clock', [{ kind: 'clock-wrong', subject: this.#instance, message }])
  }
}
