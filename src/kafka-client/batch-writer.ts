import { crc32c } from '@node-rs/crc32'
import { AT, MAGIC, TRANSACTIONAL } from './batch-reader.js'
import { compressLz4, LZ4 } from './compression.js'
import type { TopicPartition } from './partitions.js'

/** Below Kafka's default `max.message.bytes`. A larger record travels in a batch of its own. */
const BATCH_BYTES = 900_000
/** An upper bound on the bytes that the lengths and deltas of a record, or of a header, take. */
const FRAMING_BYTES = 32

type Bytes = Uint8Array | string | null

export interface OutgoingRecord extends TopicPartition {
  readonly key: Bytes
  /** Null makes a tombstone. */
  readonly value: Bytes
  /** Goes before a value that is not null, which saves joining the two. */
  readonly prefix?: Uint8Array
  readonly headers?: Readonly<Record<string, string>>
  /** Milliseconds since 1970; the present unless given. Retention goes by it. */
  readonly timestamp?: number
}

type Contents = Omit<OutgoingRecord, keyof TopicPartition>

interface BatchStamp {
  readonly producerId: bigint
  readonly producerEpoch: number
  readonly firstSequence: number
  readonly transactional: boolean
  readonly compressed: boolean
}

const lengthOf = (bytes: Bytes): number =>
  bytes === null ? 0 : typeof bytes === 'string' ? Buffer.byteLength(bytes) : bytes.length
/** No less than `lengthOf`, and it need not read the text. */
const mostBytesOf = (bytes: Bytes): number => (typeof bytes === 'string' ? 3 * bytes.length : lengthOf(bytes))

/** An upper bound on the bytes that a record takes in a batch. */
export function sizeOf({ key, value, prefix, headers }: Contents, measure: typeof lengthOf = lengthOf): number {
  let size = FRAMING_BYTES + measure(key) + measure(value) + (prefix?.length ?? 0)
  if (headers) for (const name in headers) size += FRAMING_BYTES + measure(name) + measure(headers[name])
  return size
}

/** Whether a topic with this `max.message.bytes` takes the record, even if compression makes it longer. */
export function fits(record: Contents, maxMessageBytes: number): boolean {
  const room = (maxMessageBytes - 2 * AT.records) / 1.005
  return sizeOf(record, mostBytesOf) <= room || sizeOf(record) <= room
}

function varintBytes(value: number): number {
  let bytes = 1
  for (let rest = value < 0 ? -2 * value - 1 : 2 * value; rest >= 128; rest = Math.floor(rest / 128)) bytes++
  return bytes
}

function writeVarint(buffer: Buffer, start: number, value: number): number {
  let at = start
  let rest = value < 0 ? -2 * value - 1 : 2 * value
  for (; rest >= 128; rest = Math.floor(rest / 128)) buffer[at++] = (rest % 128) | 128
  buffer[at] = rest
  return at + 1
}

function writeBytes(
  buffer: Buffer,
  start: number,
  bytes: Bytes,
  length = lengthOf(bytes),
  prefix?: Uint8Array,
): number {
  const at = writeVarint(buffer, start, bytes === null ? -1 : length)
  if (bytes === null) return at
  const skipped = prefix?.length ?? 0
  if (prefix) buffer.set(prefix, at)
  if (typeof bytes === 'string') buffer.write(bytes, at + skipped)
  else buffer.set(bytes, at + skipped)
  return at + length
}

const framed = (length: number): number => varintBytes(length) + length

/** Gathers the records of one partition into one batch. */
class Batch {
  count = 0
  readonly #maxBytes: number
  #buffer = Buffer.allocUnsafe(2048)
  #end: number = AT.records
  #firstTimestamp = 0
  #maxTimestamp = 0

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  /** False if the batch is too full for the record. */
  add({ key, value, prefix, headers, timestamp: given }: OutgoingRecord, now: number): boolean {
    const timestamp = given ?? now
    if (this.count === 0) this.#firstTimestamp = timestamp
    const timeDelta = timestamp - this.#firstTimestamp
    const texts = headers ? Object.entries(headers).flat() : undefined
    const headerCount = texts ? texts.length / 2 : 0
    const keyLength = lengthOf(key)
    const valueLength = value === null ? 0 : lengthOf(value) + (prefix?.length ?? 0)
    let length = 1 + varintBytes(timeDelta) + varintBytes(this.count) + framed(keyLength) + framed(valueLength)
    length += varintBytes(headerCount)
    if (texts) for (const text of texts) length += framed(lengthOf(text))

    const end = this.#end + framed(length)
    if (end > this.#maxBytes && this.count > 0) return false
    if (end > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(end, Math.min(4 * end, this.#maxBytes)))
      this.#buffer.copy(larger, 0, 0, this.#end)
      this.#buffer = larger
    }
    const buffer = this.#buffer
    let at = writeVarint(buffer, this.#end, length)
    buffer[at++] = 0
    at = writeVarint(buffer, writeVarint(buffer, at, timeDelta), this.count)
    at = writeBytes(buffer, writeBytes(buffer, at, key, keyLength), value, valueLength, prefix)
    at = writeVarint(buffer, at, headerCount)
    if (texts) for (const text of texts) at = writeBytes(buffer, at, text)
    this.#end = end
    this.#maxTimestamp = Math.max(this.#maxTimestamp, timestamp)
    this.count++
    return true
  }

  async seal(stamp: BatchStamp): Promise<Buffer> {
    const plain = this.#buffer.subarray(0, this.#end)
    const batch = stamp.compressed
      ? Buffer.concat([plain.subarray(0, AT.records), await compressLz4(plain.subarray(AT.records))])
      : plain
    batch.writeBigInt64BE(0n, AT.baseOffset)
    batch.writeInt32BE(batch.length - AT.leaderEpoch, AT.length)
    batch.writeInt32BE(-1, AT.leaderEpoch)
    batch[AT.magic] = MAGIC
    batch.writeInt16BE((stamp.compressed ? LZ4 : 0) | (stamp.transactional ? TRANSACTIONAL : 0), AT.attributes)
    batch.writeInt32BE(this.count - 1, AT.lastOffsetDelta)
    batch.writeBigInt64BE(BigInt(this.#firstTimestamp), AT.firstTimestamp)
    batch.writeBigInt64BE(BigInt(this.#maxTimestamp), AT.maxTimestamp)
    batch.writeBigInt64BE(stamp.producerId, AT.producerId)
    batch.writeInt16BE(stamp.producerEpoch, AT.producerEpoch)
    batch.writeInt32BE(stamp.firstSequence, AT.firstSequence)
    batch.writeInt32BE(this.count, AT.count)
    batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc)
    return batch
  }
}

export interface PartitionBatches extends TopicPartition {
  readonly batches: Batch[]
}

/**
 * Stamps this process's records, in milliseconds since 1970. Brokers refuse a record from the future, and soon delete one
 * from the past, so a program that finds its host's clock wrong replaces `now`.
 */
export const recordClock: { now(): number } = { now: () => Date.now() }

/** Records on their way out. Each is written into its partition's batch at once, so that no object outlives the call. */
export class Outbox {
  readonly #now = recordClock.now()
  readonly #topics = new Map<string, PartitionBatches[]>()
  readonly #batchBytes: number

  /** `maxMessageBytes` is needed only for topics that allow less than Kafka's default, or with larger `batchBytes`. */
  constructor(maxMessageBytes = Number.POSITIVE_INFINITY, batchBytes = BATCH_BYTES) {
    this.#batchBytes = Math.min(batchBytes, Math.floor(0.9 * maxMessageBytes))
  }

  static of(records: Iterable<OutgoingRecord> | Outbox, maxMessageBytes?: number): Outbox {
    if (records instanceof Outbox) return records
    const outbox = new Outbox(maxMessageBytes)
    for (const record of records) outbox.add(record)
    return outbox
  }

  get partitions(): PartitionBatches[] {
    return [...this.#topics.values()].flat()
  }

  add(record: OutgoingRecord): void {
    const { topic, partition } = record
    let partitions = this.#topics.get(topic)
    if (!partitions) {
      partitions = []
      this.#topics.set(topic, partitions)
    }
    partitions[partition] ??= { topic, partition, batches: [new Batch(this.#batchBytes)] }
    const { batches } = partitions[partition]
    while (!batches[batches.length - 1].add(record, this.#now)) batches.push(new Batch(this.#batchBytes))
  }
}
