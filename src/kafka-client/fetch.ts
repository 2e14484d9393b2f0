import { PingmillError } from '../util/errors.js'
import { type AbortedTransaction, type Batches, readBatches } from './batch-reader.js'
import { throwIfFailed } from './failures.js'
import { Decoder, fetchRequest } from './kafkajs.js'
import type { Link } from './link.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'

const READ_UNCOMMITTED = 0
const READ_COMMITTED = 1
const OFFSET_OUT_OF_RANGE = 1
const RESPONSE_BYTES = 16 << 20

export interface Fetched extends TopicPartition, Batches {
  /** The partition's real end at the time. */
  readonly end: number
  /** Where the first open transaction began, or else `end`. No committed read goes beyond it. */
  readonly stable: number
  /** The raw batches. They share their memory with `records` and the other partitions of the same answer. */
  readonly bytes: Buffer
}

export interface FetchOptions {
  /** How long a broker may wait for a first record. */
  readonly waitMs?: number
  /** For each partition. A larger batch still comes whole. */
  readonly maxBytes?: number
  /** Also gives the records of open and aborted transactions. */
  readonly uncommitted?: boolean
  /** Gives only this producer's records. */
  readonly producerId?: bigint
}

/** A position that the partition does not hold: retention has passed it, or the topic was made anew. */
export class OffsetOutOfRange extends PingmillError {
  override name = 'OffsetOutOfRange'
  readonly position: Position

  constructor(position: Position) {
    super(`${nameOf(position)} no longer holds offset ${position.offset}; was it deleted while being read?`)
    this.position = position
  }
}

interface Answer extends TopicPartition {
  readonly errorCode: number
  readonly end: number
  readonly stable: number
  readonly aborted: AbortedTransaction[]
  readonly bytes: Buffer
}

/** Leaves the batches as bytes, where kafkajs would lose their headers and with them the empty ones. */
async function decode(bytes: Buffer): Promise<{ throttleTime: number; answers: Answer[] }> {
  const decoder = new Decoder(bytes)
  const int64 = (): string => decoder.readInt64().toString()
  const readPartition = (topic: string): Answer => {
    const [partition, errorCode] = [decoder.readInt32(), decoder.readInt16()]
    const [end, stable] = [int64(), int64(), int64()].map(Number)
    const aborted = decoder.readArray(() => ({ producerId: BigInt(int64()), firstOffset: Number(int64()) }))
    return { topic, partition, errorCode, end, stable, aborted, bytes: decoder.readBytes() ?? Buffer.alloc(0) }
  }
  const readTopic = (topic: string): Answer[] => decoder.readArray(() => readPartition(topic))
  const [throttleTime, errorCode, _session] = [decoder.readInt32(), decoder.readInt16(), decoder.readInt32()]
  throwIfFailed(errorCode)
  return { throttleTime, answers: decoder.readArray(() => readTopic(decoder.readString())).flat() }
}

/** One fetch from the leader of the partitions, with an answer for each. */
export async function fetchFrom(link: Link, positions: readonly Position[], options: FetchOptions): Promise<Fetched[]> {
  const { waitMs = 500, maxBytes = 2 << 20, uncommitted, producerId } = options
  const request = fetchRequest({
    replicaId: -1,
    isolationLevel: uncommitted ? READ_UNCOMMITTED : READ_COMMITTED,
    maxWaitTime: waitMs,
    minBytes: 1,
    maxBytes: RESPONSE_BYTES,
    topics: byTopic(positions, ({ partition, offset }) => ({ partition, fetchOffset: offset, maxBytes })),
  })
  const asked = new Map(positions.map((position) => [nameOf(position), position]))
  let answers: Answer[] = []
  // Over a quota, a broker answers for no partition, and says how long to wait.
  while (answers.length === 0) ({ answers } = await link.send({ request, response: { decode } }))
  const fetched: Fetched[] = []
  for (const answer of answers) {
    const { topic, partition, errorCode, end, stable, aborted, bytes } = answer
    const position = asked.get(nameOf(answer)) as Position
    if (errorCode === OFFSET_OUT_OF_RANGE) throw new OffsetOutOfRange(position)
    throwIfFailed(errorCode, { right: 'Read', topic })
    fetched.push({ topic, partition, end, stable, bytes, ...(await readBatches(bytes, position, aborted, producerId)) })
  }
  return fetched
}
