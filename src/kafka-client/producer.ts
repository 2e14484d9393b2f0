import pLimit from 'p-limit'
import { Outbox, type OutgoingRecord, type PartitionBatches } from './batch-writer.js'
import type { Cluster } from './cluster.js'
import { ConnectionLost, KafkaUnavailable, throwIfFailed } from './failures.js'
import { API_KEYS, Decoder, Encoder, type Exchange, murmur2 } from './kafkajs.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'

const ALL_REPLICAS = -1
const PRODUCE_TIMEOUT_MS = 20_000
const REQUEST_BYTES = 8 << 20
export const SEQUENCES = 2 ** 31

export interface ProducerIdentity {
  readonly producerId: string
  readonly producerEpoch: number
  readonly transactionalId?: string
}

export interface ProducerOptions {
  /** Which topics get LZ4 batches. None, unless given. */
  readonly compresses?: (topic: string) => boolean
}

interface Sealed extends TopicPartition {
  readonly bytes: Buffer
  readonly count: number
}

type Receipts = { throttleTime: number; receipts: Receipt[] }

interface Receipt extends TopicPartition {
  readonly errorCode: number
  readonly baseOffset: number
}

/** A produce quota would have kept a transaction open past its timeout. Nothing was committed; a smaller one may be. */
export class CommitTooLarge extends KafkaUnavailable {
  override name = 'CommitTooLarge'
  /** The size of the commit's batches, and how much of that the brokers had taken. */
  readonly bytes: number
  readonly sentBytes: number

  constructor(bytes: number, sentBytes: number) {
    super(`a produce quota keeps a commit of ${bytes} bytes from ending within the transaction timeout`)
    this.bytes = bytes
    this.sentBytes = sentBytes
  }
}

/** The partition that Kafka's Java client gives a key. */
export function partitionFor(key: Buffer | string, partitions: number): number {
  return (murmur2(Buffer.from(key)) & 0x7fffffff) % partitions
}

/** A Produce request of whole batches. kafkajs's takes single records, and spends microseconds on each. */
function produce(transactionalId: string | null, batches: readonly Sealed[]): Exchange<Receipts> {
  const encode = async (): Promise<{ buffer: Buffer }> => {
    const topics = byTopic(batches, (batch) => batch)
    const encoder = new Encoder(batches.reduce((size, { bytes }) => size + bytes.length + 300, 300))
    encoder.writeString(transactionalId).writeInt16(ALL_REPLICAS).writeInt32(PRODUCE_TIMEOUT_MS)
    encoder.writeInt32(topics.length)
    for (const { topic, partitions } of topics) {
      encoder.writeString(topic).writeInt32(partitions.length)
      for (const { partition, bytes } of partitions) encoder.writeInt32(partition).writeBytes(bytes)
    }
    return encoder
  }
  const decode = async (bytes: Buffer): Promise<Receipts> => {
    const decoder = new Decoder(bytes)
    const readReceipt = (topic: string): Receipt => {
      const [partition, errorCode] = [decoder.readInt32(), decoder.readInt16()]
      const [baseOffset] = [decoder.readInt64(), decoder.readInt64(), decoder.readInt64()]
      return { topic, partition, errorCode, baseOffset: Number(baseOffset.toString()) }
    }
    const readTopic = (topic: string): Receipt[] => decoder.readArray(() => readReceipt(topic))
    return {
      receipts: decoder.readArray(() => readTopic(decoder.readString())).flat(),
      throttleTime: decoder.readInt32(),
    }
  }
  return {
    request: { apiKey: API_KEYS.Produce, apiVersion: 7, apiName: 'Produce', encode },
    response: { decode },
  }
}

/**
 * Appends batches under one producer id, one at a time for each partition. A batch is done only when an answer names
 * its partition, and a repeat carries the same sequence number, so that nothing is lost or written twice.
 * After a failure its sequence numbers are in doubt, and it must be dropped.
 */
export class Appender {
  throttledMs = 0
  readonly #cluster: Cluster
  readonly #identity: ProducerIdentity
  readonly #options: ProducerOptions
  readonly #sequences = new Map<string, number>()

  constructor(cluster: Cluster, identity: ProducerIdentity, options: ProducerOptions) {
    this.#cluster = cluster
    this.#identity = identity
    this.#options = options
  }

  /** Gives the offset after the last record in each partition. No throttle is waited out past `deadline`. */
  async append(partitions: readonly PartitionBatches[], deadline = Number.POSITIVE_INFINITY): Promise<Position[]> {
    const ends = new Map<string, Position>()
    const queues = await Promise.all(partitions.map((partition) => this.#sealed(partition)))
    const total = queues.flat().reduce((sum, { bytes }) => sum + bytes.length, 0)
    for (let sent = 0; ; ) {
      const round = new Set<Sealed>()
      let bytes = 0
      for (const queue of queues) {
        const batch = bytes < REQUEST_BYTES ? queue.shift() : undefined
        if (!batch) continue
        round.add(batch)
        bytes += batch.bytes.length
      }
      if (round.size === 0) return [...ends.values()]
      const waitMs = this.#cluster.throttleLeftMs('Produce')
      if (waitMs > 0 && performance.now() + waitMs > deadline) throw new CommitTooLarge(total, sent)
      await this.#cluster.retrying(() => this.#deliver(round, ends))
      sent += bytes
    }
  }

  /** The sequence number that the last record of these batches will get, if they are appended next. */
  lastSequenceOf(partition: PartitionBatches): number {
    const first = this.#sequences.get(nameOf(partition)) ?? 0
    return partition.batches.reduce((next, { count }) => next + count, first - 1) % SEQUENCES
  }

  #sealed({ topic, partition, batches }: PartitionBatches): Promise<Sealed[]> {
    const name = nameOf({ topic, partition })
    const sealing = batches.map(async (batch) => {
      const firstSequence = this.#sequences.get(name) ?? 0
      this.#sequences.set(name, (firstSequence + batch.count) % SEQUENCES)
      const bytes = await batch.seal({
        producerId: BigInt(this.#identity.producerId),
        producerEpoch: this.#identity.producerEpoch,
        firstSequence,
        transactional: this.#identity.transactionalId !== undefined,
        compressed: this.#options.compresses?.(topic) ?? false,
      })
      return { topic, partition, bytes, count: batch.count }
    })
    return Promise.all(sealing)
  }

  /** Takes each batch that was written out of `waiting`. */
  async #deliver(waiting: Set<Sealed>, ends: Map<string, Position>): Promise<void> {
    await this.#cluster.atLeaders([...waiting], async (link, batches) => {
      const { transactionalId } = this.#identity
      const { receipts, throttleTime } = await link.send(produce(transactionalId ?? null, batches))
      this.throttledMs += throttleTime
      for (const { topic, partition, errorCode, baseOffset } of receipts) {
        const batch = batches.find((sent) => sent.topic === topic && sent.partition === partition)
        if (!batch || errorCode !== 0) continue
        waiting.delete(batch)
        ends.set(nameOf(batch), { topic, partition, offset: baseOffset + batch.count })
      }
      for (const { errorCode, topic } of receipts) throwIfFailed(errorCode, { right: 'Write', topic, transactionalId })
    })
    if (waiting.size > 0) throw new ConnectionLost('a broker left a partition out of its answer')
  }
}

/** Writes records outside any transaction. Calls take their turns, so that each partition keeps their order. */
export class Sender {
  readonly #cluster: Cluster
  readonly #options: ProducerOptions
  readonly #inTurn = pLimit(1)
  #appender: Appender | undefined

  constructor(cluster: Cluster, options: ProducerOptions = {}) {
    this.#cluster = cluster
    this.#options = options
  }

  /** Resolves once all in-sync replicas hold every record. If it fails, some of them may have been written. */
  send(records: Iterable<OutgoingRecord> | Outbox, maxMessageBytes?: number): Promise<Position[]> {
    const batches = Outbox.of(records, maxMessageBytes).partitions
    return this.#inTurn(async () => {
      const appender = this.#appender ?? (await this.#newAppender())
      this.#appender = undefined
      const ends = await appender.append(batches)
      this.#appender = appender
      return ends
    })
  }

  async #newAppender(): Promise<Appender> {
    // Since Kafka 2.8, Write on any topic will also do.
    const subject = { right: 'IdempotentWrite' } as const
    const { producerId, producerEpoch } = await this.#cluster.retrying(() =>
      this.#cluster.atAny((link) =>
        link.call<ProducerIdentity>('InitProducerId', { transactionalId: null }, { subject }),
      ),
    )
    return new Appender(this.#cluster, { producerId, producerEpoch }, this.#options)
  }
}
