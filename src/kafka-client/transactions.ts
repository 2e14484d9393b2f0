import { backoffMs } from '../util/concurrency.js'
import { Outbox, type OutgoingRecord } from './batch-writer.js'
import type { Cluster } from './cluster.js'
import { withAdvice } from './connection.js'
import { ConnectionLost, KafkaError, KafkaRefusal, KafkaUnavailable, throwIfFailed, typeOf } from './failures.js'
import { describeTransaction, type OpenTransaction, openTransactions } from './open-transactions.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'
import { Appender, type ProducerIdentity, type ProducerOptions } from './producer.js'

/** Unless the connection gives another. */
const TRANSACTION_TIMEOUT_MS = 60_000
const NOT_ATTEMPTED = 55
/** A marker follows its commit within milliseconds. To take a slow one for dropped costs only an empty transaction. */
const MARKER_PATIENCE_MS = 1000

type Identity = Required<ProducerIdentity>
type Added = { errors: { topic: string; partitionErrors: { errorCode: number }[] }[] }

/** A producer's last record in a partition, as DescribeProducers names it. */
export interface Write extends TopicPartition {
  readonly producerEpoch: number
  readonly lastSequence: number
}

export function transactionTimeoutOf({ connection }: Cluster): number {
  return connection.transactionTimeoutMs ?? TRANSACTION_TIMEOUT_MS
}

/** The one writer under a transactional id. After a failure the outcome is unknown: drop it, and fence anew. */
export class TransactionalProducer {
  readonly #cluster: Cluster
  readonly #identity: Identity
  readonly #appender: Appender
  #ready = true
  /** The partitions of the last commit, until each is known to have its marker. */
  #unconfirmed: readonly TopicPartition[] = []
  /** The coordinator began the last transaction between these two readings of `performance.now()`. */
  #began: { readonly after: number; readonly before: number } | undefined

  private constructor(cluster: Cluster, identity: Identity, options: ProducerOptions) {
    this.#cluster = cluster
    this.#identity = identity
    this.#appender = new Appender(cluster, identity, options)
  }

  /**
   * Once this resolves no earlier producer with the id can write, and the coordinator has ended its last transaction.
   * Check `hangingIn` before the first commit.
   */
  static async fence(
    cluster: Cluster,
    transactionalId: string,
    options: ProducerOptions = {},
  ): Promise<TransactionalProducer> {
    const asked = { transactionalId, transactionTimeout: transactionTimeoutOf(cluster) }
    const subject = { right: 'Write', transactionalId } as const
    const { producerId, producerEpoch } = await cluster
      .atCoordinator('transaction', transactionalId, (link) =>
        link.call<ProducerIdentity>('InitProducerId', asked, { subject }),
      )
      .catch((error) => {
        if (typeOf(error) !== 'INVALID_TRANSACTION_TIMEOUT') throw error
        const message = `a transaction timeout of ${asked.transactionTimeout} ms is above the brokers' transaction.max.timeout.ms`
        throw new KafkaRefusal(withAdvice(message, cluster.connection.advice?.timeout), error.type)
      })
    return new TransactionalProducer(cluster, { producerId, producerEpoch, transactionalId }, options)
  }

  get producerId(): bigint {
    return BigInt(this.#identity.producerId)
  }

  /** How long, in all, brokers have told this producer to wait. It rises during the commit that exceeds a quota. */
  get throttledMs(): number {
    return this.#appender.throttledMs
  }

  /** What the partitions' leaders will know of this producer, if `outbox` is its next commit. */
  writesOf(outbox: Outbox): Write[] {
    const { producerEpoch } = this.#identity
    return outbox.partitions.map((batches) => {
      const { topic, partition } = batches
      return { topic, partition, producerEpoch, lastSequence: this.#appender.lastSequenceOf(batches) }
    })
  }

  /**
   * Writes all of the records or none, and gives the offset after the last one in each partition.
   * Throws `CommitTooLarge` if a quota would keep the transaction open past its timeout.
   */
  async commit(records: Iterable<OutgoingRecord> | Outbox): Promise<Position[]> {
    const batches = Outbox.of(records).partitions
    await this.confirmMarkers()
    this.#claim()
    let ends: Position[] = []
    if (batches.length > 0) {
      // An earlier commit's throttle is waited out here, where it does not count against the timeout.
      await this.#cluster.pause(this.#cluster.throttleLeftMs('Produce'))
      const began = await this.#begin(batches)
      ends = await this.#appender.append(batches, began + transactionTimeoutOf(this.#cluster))
      await this.#end(true)
      this.#unconfirmed = batches.map(({ topic, partition }) => ({ topic, partition }))
    }
    this.#ready = true
    return ends
  }

  /**
   * Sees to it that the last commit has its marker in every partition. Where it had none, its records would share the
   * outcome of the next transaction. Each commit does this first, so a hanging transaction is always the last to have begun.
   */
  async confirmMarkers(): Promise<void> {
    const until = performance.now() + MARKER_PATIENCE_MS
    for (let looks = 1; this.#unconfirmed.length > 0; looks++) {
      const open = (await this.hangingIn(this.#unconfirmed)) ?? []
      this.#unconfirmed = open
      if (open.length === 0) return
      if (performance.now() < until) await this.#cluster.pause(backoffMs(looks, 3, 200))
      else await this.endAgain(open, true)
    }
  }

  /**
   * Where a transaction that has ended never got its marker (KAFKA-20734). A commit to such a partition
   * would commit those records too, even aborted ones. Undefined if the brokers cannot tell.
   */
  async hangingIn(partitions: readonly TopicPartition[]): Promise<OpenTransaction[] | undefined> {
    const open = await openTransactions(this.#cluster, partitions)
    return open?.filter(
      ({ producerId, producerEpoch }) =>
        producerId === this.producerId && producerEpoch <= this.#identity.producerEpoch,
    )
  }

  /**
   * Ends a hanging transaction by ending an empty one in the same partitions, and waits for the markers.
   * `commit` must be the outcome of the original, or half of a commit is kept.
   */
  async endAgain(partitions: readonly TopicPartition[], commit: boolean): Promise<void> {
    if (partitions.length === 0) return
    this.#claim()
    await this.#begin(partitions)
    await this.#end(commit)
    await this.#cluster.retrying(async () => {
      const [left] = (await this.hangingIn(partitions)) ?? []
      if (left) throw new KafkaError(`${nameOf(left)} still waits for a marker`, 'CONCURRENT_TRANSACTIONS')
    })
    this.#ready = true
  }

  /**
   * The present by the coordinator's clock, which it gives as the start of the last transaction. Undefined before
   * the first commit, if a commit is under way, or if the brokers cannot tell.
   */
  async brokerTime(): Promise<{ now: number; errorMs: number } | undefined> {
    const began = this.#began
    if (!began || !this.#ready) return undefined
    const known = await describeTransaction(this.#cluster, this.#identity.transactionalId)
    const isSame = began === this.#began && this.#ready && known?.producerEpoch === this.#identity.producerEpoch
    if (!isSame || known.startedAt === undefined) return undefined
    const errorMs = (began.before - began.after) / 2
    return { now: known.startedAt + performance.now() - (began.after + errorMs), errorMs }
  }

  #claim(): void {
    if (!this.#ready) throw new Error(`${this.#identity.transactionalId} has a transaction that did not end`)
    this.#ready = false
  }

  /** Gives the earliest time at which the transaction's timeout can have started. */
  async #begin(partitions: readonly TopicPartition[]): Promise<number> {
    const { transactionalId } = this.#identity
    const asked = { ...this.#identity, topics: byTopic(partitions, ({ partition }) => partition) }
    const after = performance.now()
    await this.#cluster.atCoordinator('transaction', transactionalId, async (link) => {
      const { errors } = await link.call<Added>('AddPartitionsToTxn', asked, { unchecked: true })
      const failures = errors
        .flatMap(({ topic, partitionErrors }) => partitionErrors.map(({ errorCode }) => ({ topic, errorCode })))
        .filter(({ errorCode }) => errorCode !== 0)
      const failure = failures.find(({ errorCode }) => errorCode !== NOT_ATTEMPTED) ?? failures[0]
      if (failure) throwIfFailed(failure.errorCode, { right: 'Write', topic: failure.topic, transactionalId })
    })
    this.#began = { after, before: performance.now() }
    return after
  }

  #end(commit: boolean): Promise<unknown> {
    const { transactionalId } = this.#identity
    const subject = { right: 'Write', transactionalId } as const
    return this.#cluster.atCoordinator('transaction', transactionalId, (link) =>
      link.call('EndTxn', { ...this.#identity, transactionResult: commit }, { subject }).catch((error) => {
        // Never repeated: the first request might arrive late, and commit half of the next transaction.
        if (!(error instanceof ConnectionLost)) throw error
        throw new KafkaUnavailable(`a commit got no answer: ${error.message}`, { cause: error })
      }),
    )
  }
}
