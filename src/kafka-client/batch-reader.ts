import { crc32c } from '@node-rs/crc32'
import { PingmillError } from '../util/errors.js'
import { decompress } from './compression.js'
import { nameOf, type Position } from './partitions.js'

/** Where each field of a record batch's header starts (message format 2). */
export const AT = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  firstSequence: 53,
  count: 57,
  records: 61,
} as const

export const MAGIC = 2

/** The bits of a batch's attributes. */
const CODEC_BITS = 0x07
const LOG_APPEND_TIME = 0x08
export const TRANSACTIONAL = 0x10
const CONTROL = 0x20

/** A fetch of well-compressed batches is read only this far; the next one takes up the rest. */
const MAX_INFLATED_BYTES = 32 << 20

export interface KafkaRecord {
  readonly offset: number
  /** Milliseconds since 1970, or -1 if it has none. */
  readonly timestamp: number
  readonly key: Buffer | null
  readonly value: Buffer | null
  /** As text. Of a repeated header, the last. */
  readonly headers: ReadonlyMap<string, string>
}

export interface AbortedTransaction {
  readonly producerId: bigint
  readonly firstOffset: number
}

/** A batch that is not as its producer wrote it. */
class CorruptBatch extends PingmillError {
  override name = 'CorruptBatch'
  readonly position: Position

  constructor(position: Position) {
    const advice = 'if it fails again, the disk of its leader is damaged: make another replica the leader'
    super(`the batch at offset ${position.offset} of ${nameOf(position)} fails its checksum; ${advice}`)
    this.position = position
  }
}

export interface Batches {
  /** May be empty. */
  readonly records: readonly KafkaRecord[]
  /** The offset to read next. It comes from the batches' headers, so it passes markers and emptied batches. */
  readonly next: number
  /** The leader epoch that goes with `next` in a `Position`. */
  readonly epoch: number | undefined
  /** The leader epoch of the first batch, if there was one. */
  readonly firstEpoch: number | undefined
}

function isIntact(batch: Buffer): boolean {
  return batch.length >= AT.records && crc32c(batch.subarray(AT.attributes)) === batch.readUInt32BE(AT.crc)
}

const NO_HEADERS: ReadonlyMap<string, string> = new Map()

class Cursor {
  readonly #bytes: Buffer
  at = 0

  constructor(bytes: Buffer) {
    this.#bytes = bytes
  }

  varint(): number {
    let byte = this.#bytes[this.at++]
    const negative = byte & 1
    let value = (byte & 0x7f) >> 1
    for (let scale = 64; byte & 0x80; scale *= 128) {
      byte = this.#bytes[this.at++]
      value += (byte & 0x7f) * scale
    }
    return negative ? -value - 1 : value
  }

  bytes(): Buffer | null {
    const length = this.varint()
    if (length < 0) return null
    this.at += length
    return this.#bytes.subarray(this.at - length, this.at)
  }

  headers(): ReadonlyMap<string, string> {
    let count = this.varint()
    if (count === 0) return NO_HEADERS
    const headers = new Map<string, string>()
    for (; count > 0; count--) headers.set(String(this.bytes()), this.bytes()?.toString() ?? '')
    return headers
  }
}

function readRecords(batch: Buffer, body: Buffer, from: number, into: KafkaRecord[]): void {
  const baseOffset = Number(batch.readBigInt64BE(AT.baseOffset))
  const stampedByBroker = batch.readInt16BE(AT.attributes) & LOG_APPEND_TIME
  const baseTime = Number(batch.readBigInt64BE(stampedByBroker ? AT.maxTimestamp : AT.firstTimestamp))
  const cursor = new Cursor(body)
  for (let count = batch.readInt32BE(AT.count); count > 0; count--) {
    const end = cursor.varint() + cursor.at
    cursor.at++
    const timeDelta = cursor.varint()
    const offset = baseOffset + cursor.varint()
    if (offset >= from) {
      const timestamp = stampedByBroker ? baseTime : baseTime + timeDelta
      into.push({ offset, timestamp, key: cursor.bytes(), value: cursor.bytes(), headers: cursor.headers() })
    }
    cursor.at = end
  }
}

/** The records of a fetch from a position on, without the aborted ones, and only one producer's if it is given. */
export async function readBatches(
  bytes: Buffer,
  position: Position,
  aborted: readonly AbortedTransaction[],
  onlyProducer?: bigint,
): Promise<Batches> {
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<bigint>()
  const records: KafkaRecord[] = []
  let { offset: next, epoch } = position
  let firstEpoch: number | undefined
  for (let at = 0, inflated = 0; at + AT.leaderEpoch <= bytes.length && inflated < MAX_INFLATED_BYTES; ) {
    const end = at + AT.leaderEpoch + bytes.readInt32BE(at + AT.length)
    if (end > bytes.length) break
    const batch = bytes.subarray(at, Math.max(at, end))
    if (batch[AT.magic] < MAGIC) {
      throw new PingmillError(`offset ${next} is in a format from before Kafka 0.11; copy the topic to a new one`)
    }
    if (!isIntact(batch)) {
      // The batches before it are delivered, and the next fetch starts with this one.
      if (at > 0) break
      throw new CorruptBatch(position)
    }
    const leaderEpoch = batch.readInt32BE(AT.leaderEpoch)
    epoch = leaderEpoch < 0 ? undefined : leaderEpoch
    if (at === 0) firstEpoch = epoch
    at = end
    const baseOffset = Number(batch.readBigInt64BE(AT.baseOffset))
    const lastOffset = baseOffset + batch.readInt32BE(AT.lastOffsetDelta)
    next = Math.max(next, lastOffset + 1)

    const attributes = batch.readInt16BE(AT.attributes)
    if (attributes & TRANSACTIONAL) {
      while (upcoming.length > 0 && upcoming[upcoming.length - 1].firstOffset <= lastOffset) {
        aborting.add((upcoming.pop() as AbortedTransaction).producerId)
      }
      const producerId = batch.readBigInt64BE(AT.producerId)
      if (attributes & CONTROL) aborting.delete(producerId)
      if (aborting.has(producerId)) continue
    }
    if (attributes & CONTROL || batch.readInt32BE(AT.count) === 0) continue
    if (onlyProducer !== undefined && batch.readBigInt64BE(AT.producerId) !== onlyProducer) continue
    const body = await decompress(attributes & CODEC_BITS, batch.subarray(AT.records), baseOffset)
    inflated += body.length
    readRecords(batch, body, position.offset, records)
  }
  return { records, next, epoch, firstEpoch }
}
