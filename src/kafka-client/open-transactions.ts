// What leaders and coordinators know of transactions (KIP-664). Brokers before Kafka 3.0 may give undefined.
import { allEnded } from '../util/concurrency.js'
import type { KafkaRecord } from './batch-reader.js'
import type { Cluster } from './cluster.js'
import { throwIfFailed } from './failures.js'
import { flexible } from './flexible.js'
import type { Link } from './link.js'
import { byTopic, nameOf, type TopicPartition } from './partitions.js'
import { readToEnd } from './reader.js'

const DESCRIBE_PRODUCERS = { apiName: 'DescribeProducers', apiKey: 61, apiVersion: 0 }
const DESCRIBE_TRANSACTIONS = { apiName: 'DescribeTransactions', apiKey: 65, apiVersion: 0 }
const LIST_TRANSACTIONS = { apiName: 'ListTransactions', apiKey: 66, apiVersion: 0 }
const TRANSACTIONAL_ID_NOT_FOUND = 105

/** A producer, as the leader of one partition knows it. */
export interface ProducerState extends TopicPartition {
  readonly producerId: bigint
  readonly producerEpoch: number
  /** That of its last record there, or -1 if it has written none under this epoch. */
  readonly lastSequence: number
  /** The timestamp of its last record or marker there. */
  readonly lastTimestamp: number
  /** Where its open transaction begins, if it has one. */
  readonly firstOffset: number | undefined
}

export interface OpenTransaction extends ProducerState {
  readonly firstOffset: number
}

/** The latest transaction under an id, as its coordinator knows it. */
export interface TransactionState {
  readonly transactionalId: string
  /** `Empty`, `Ongoing`, `PrepareCommit`, `PrepareAbort`, `CompleteCommit`, `CompleteAbort` or `PrepareEpochFence`. */
  readonly state: string
  readonly timeoutMs: number
  /** By the coordinator's clock. */
  readonly startedAt: number | undefined
  readonly producerId: bigint
  readonly producerEpoch: number
  /** Those that still wait for a marker. */
  readonly partitions: readonly TopicPartition[]
}

const unlessNegative = (value: bigint): number | undefined => (value < 0 ? undefined : Number(value))

async function producersAt(link: Link, led: readonly TopicPartition[]): Promise<ProducerState[] | undefined> {
  if (!link.supports(DESCRIBE_PRODUCERS)) return undefined
  const topics = byTopic(led, ({ partition }) => partition)
  const exchange = flexible(
    DESCRIBE_PRODUCERS,
    (writer) =>
      writer.structs(topics, ({ topic, partitions }) => {
        writer.text(topic)
        writer.array(partitions, (partition) => writer.encoder.writeInt32(partition))
      }),
    (reader) => {
      const readProducer = (at: TopicPartition): ProducerState => {
        const [producerId, producerEpoch, lastSequence] = [reader.long(), reader.readInt32(), reader.readInt32()]
        const [last, _coordinatorEpoch, first] = [reader.long(), reader.readInt32(), reader.long()]
        return {
          ...at,
          producerId,
          producerEpoch,
          lastSequence,
          lastTimestamp: Number(last),
          firstOffset: unlessNegative(first),
        }
      }
      const readPartition = (topic: string): { topic: string; errorCode: number; producers: ProducerState[] } => {
        const [partition, errorCode, _message] = [reader.readInt32(), reader.readInt16(), reader.text()]
        return { topic, errorCode, producers: reader.structs(() => readProducer({ topic, partition })) }
      }
      return reader.structs(() => {
        const topic = reader.text()
        return reader.structs(() => readPartition(topic))
      })
    },
  )
  const answers = (await link.send(exchange)).body.flat()
  for (const { topic, errorCode } of answers) throwIfFailed(errorCode, { right: 'Read', topic })
  return answers.flatMap(({ producers }) => producers)
}

/** Waits for every partition to have a leader, as any request does. */
export async function describeProducers(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
): Promise<ProducerState[] | undefined> {
  const answers = await cluster.retrying(() => cluster.atLeaders(partitions, producersAt))
  return answers.includes(undefined) ? undefined : answers.flatMap((producers) => producers ?? [])
}

/** The transactions that are open in the partitions, of any producer, by their first offset. */
export async function openTransactions(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
): Promise<OpenTransaction[] | undefined> {
  return (await describeProducers(cluster, partitions))
    ?.filter((producer): producer is OpenTransaction => producer.firstOffset !== undefined)
    .sort((a, b) => a.firstOffset - b.firstOffset)
}

/** Undefined also for an id that was never used, or has expired. */
export function describeTransaction(cluster: Cluster, transactionalId: string): Promise<TransactionState | undefined> {
  const exchange = flexible(
    DESCRIBE_TRANSACTIONS,
    (writer) => writer.array([transactionalId], (id) => writer.text(id)),
    (reader) =>
      reader.structs(() => ({
        errorCode: reader.readInt16(),
        transactionalId: reader.text(),
        state: reader.text(),
        timeoutMs: reader.readInt32(),
        startedAt: unlessNegative(reader.long()),
        producerId: reader.long(),
        producerEpoch: reader.readInt16(),
        partitions: reader
          .structs(() => {
            const topic = reader.text()
            return reader.array(() => ({ topic, partition: reader.readInt32() }))
          })
          .flat(),
      })),
  )
  return cluster.atCoordinator('transaction', transactionalId, async (link) => {
    if (!link.supports(DESCRIBE_TRANSACTIONS)) return undefined
    const [{ errorCode, ...transaction }] = (await link.send(exchange)).body
    if (errorCode === TRANSACTIONAL_ID_NOT_FOUND) return undefined
    throwIfFailed(errorCode, { right: 'Describe', transactionalId })
    return transaction
  })
}

/** Brokers list only the ids that the user may describe. */
function transactionalIdOf(cluster: Cluster, producerId: bigint): Promise<string | undefined> {
  const exchange = flexible(
    LIST_TRANSACTIONS,
    (writer) => {
      writer.array([], (state) => writer.text(state))
      writer.array([producerId], (id) => writer.encoder.writeInt64(String(id)))
    },
    (reader) => ({
      errorCode: reader.readInt16(),
      unknownStates: reader.array(() => reader.text()),
      listed: reader.structs(() => ({ id: reader.text(), producerId: reader.long(), state: reader.text() })),
    }),
  )
  const ask = async (link: Link): Promise<string | undefined> => {
    if (!link.supports(LIST_TRANSACTIONS)) return undefined
    const { errorCode, listed } = (await link.send(exchange)).body
    throwIfFailed(errorCode)
    return listed[0]?.id
  }
  return cluster.retrying(async () => {
    const { brokers } = await cluster.layout()
    return (await allEnded(brokers.map((broker) => cluster.at(broker, ask)))).find(Boolean)
  })
}

/**
 * The transaction that holds back readers of committed records, if there is one. Its age is from its start if its
 * coordinator still has it open and the user may ask, and otherwise from the timestamp of its last record.
 */
export async function oldestOpenTransaction(
  cluster: Cluster,
  partition: TopicPartition,
): Promise<(OpenTransaction & { transactionalId: string | undefined; ageMs: number }) | undefined> {
  const oldest = (await openTransactions(cluster, [partition]))?.[0]
  if (!oldest) return undefined
  const transactionalId = await transactionalIdOf(cluster, oldest.producerId)
  const known = transactionalId === undefined ? undefined : await describeTransaction(cluster, transactionalId)
  const startedAt = known?.partitions.map(nameOf).includes(nameOf(partition)) ? known.startedAt : undefined
  return { ...oldest, transactionalId, ageMs: Math.max(Date.now() - (startedAt ?? oldest.lastTimestamp), 0) }
}

/** The records of an open transaction in its partition, a fetch at a time. */
export async function* readOpenTransaction(
  cluster: Cluster,
  { topic, partition, firstOffset: offset, producerId }: OpenTransaction,
): AsyncGenerator<readonly KafkaRecord[]> {
  const options = { uncommitted: true, producerId }
  for await (const { records } of readToEnd(cluster, [{ topic, partition, offset }], options)) yield records
}
