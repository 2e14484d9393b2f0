import { Outbox, type OutgoingRecord } from './batch-writer.js'
import type { Cluster } from './cluster.js'
import { ConnectionLost, KafkaUnavailable, throwIfFailed } from './failures.js'
import { byTopic, type Position } from './partitions.js'
import { Appender, type ProducerIdentity, type ProducerOptions } from './producer.js'

export const TRANSACTION_TIMEOUT_MS = 60_000
const NOT_ATTEMPTED = 55

type Identity = Required<ProducerIdentity>
type Added = { errors: { partitionErrors: { errorCode: number }[] }[] }

/** The one writer under a transactional id. After a failure the outcome is unknown: drop it, and fence anew. */
export class TransactionalProducer {
  readonly #cluster: Cluster
  readonly #identity: Identity
  readonly #appender: Appender
  #ready = true

  private constructor(cluster: Cluster, identity: Identity, options: ProducerOptions) {
    this.#cluster = cluster
    this.#identity = identity
    this.#appender = new Appender(cluster, identity, options)
  }

  /** Once this resolves no earlier producer with the id can write, and its last transaction has ended either way. */
  static async fence(
    cluster: Cluster,
    transactionalId: string,
    options: ProducerOptions = {},
  ): Promise<TransactionalProducer> {
    const { producerId, producerEpoch } = await cluster.atCoordinator('transaction', transactionalId, (link) =>
      link.call<ProducerIdentity>('InitProducerId', { transactionalId, transactionTimeout: TRANSACTION_TIMEOUT_MS }),
    )
    return new TransactionalProducer(cluster, { producerId, producerEpoch, transactionalId }, options)
  }

  /** Writes all of the records or none, and gives the offset after the last one in each partition. */
  async commit(records: Iterable<OutgoingRecord> | Outbox): Promise<Position[]> {
    if (!this.#ready) throw new Error(`${this.#identity.transactionalId} has a transaction that did not end`)
    const batches = Outbox.of(records).partitions
    if (batches.length === 0) return []
    this.#ready = false
    await this.#addPartitions(byTopic(batches, ({ partition }) => partition))
    const ends = await this.#appender.append(batches)
    await this.#end()
    this.#ready = true
    return ends
  }

  #addPartitions(topics: readonly object[]): Promise<void> {
    return this.#cluster.atCoordinator('transaction', this.#identity.transactionalId, async (link) => {
      const { errors } = await link.call<Added>(
        'AddPartitionsToTxn',
        { ...this.#identity, topics },
        { unchecked: true },
      )
      const codes = errors.flatMap(({ partitionErrors }) => partitionErrors.map(({ errorCode }) => errorCode))
      throwIfFailed(codes.find((code) => code !== 0 && code !== NOT_ATTEMPTED) ?? Math.max(...codes))
    })
  }

  #end(): Promise<unknown> {
    return this.#cluster.atCoordinator('transaction', this.#identity.transactionalId, (link) =>
      link.call('EndTxn', { ...this.#identity, transactionResult: true }).catch((error) => {
        // Never repeated: the first request might arrive late, and commit half of the next transaction.
        if (!(error instanceof ConnectionLost)) throw error
        throw new KafkaUnavailable(`a commit got no answer: ${error.message}`, { cause: error })
      }),
    )
  }
}
