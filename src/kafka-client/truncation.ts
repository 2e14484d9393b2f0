// Leader epochs (KIP-320). A log that loses its tail reuses those offsets, but under a later epoch.
import type { Cluster } from './cluster.js'
import { throwIfFailed } from './failures.js'
import { OffsetOutOfRange } from './fetch.js'
import { Decoder, Encoder } from './kafkajs.js'
import type { Link } from './link.js'
import { startsOf } from './offsets.js'
import { byTopic, nameOf, type Position, type TopicPartition } from './partitions.js'

const OFFSET_FOR_LEADER_EPOCH = { apiName: 'OffsetForLeaderEpoch', apiKey: 23, apiVersion: 3 }
const CONSUMER = -1
const ANY_EPOCH = -1

/** The partition no longer holds some records that were read from it, and may hold others at their offsets. */
export class LogTruncated extends OffsetOutOfRange {
  override name = 'LogTruncated'
  /** Where the log parts from what was read. It is the log's start if the leader knows nothing of the epoch. */
  readonly resumeAt: Position

  constructor(position: Position, resumeAt: Position) {
    super(position)
    this.message = `${nameOf(position)} was read up to offset ${position.offset}, but has since lost its records from offset ${resumeAt.offset} on`
    this.resumeAt = resumeAt
  }
}

/** The leader's latest epoch that is no later than the one asked about, and the offset at which it ended. */
interface EpochEnd extends TopicPartition {
  readonly errorCode: number
  readonly epoch: number
  readonly offset: number
}

async function epochEnds(link: Link, positions: readonly Position[]): Promise<EpochEnd[]> {
  if (!link.supports(OFFSET_FOR_LEADER_EPOCH)) return []
  const encode = async (): Promise<Encoder> => {
    const topics = byTopic(positions, (position) => position)
    const encoder = new Encoder().writeInt32(CONSUMER).writeInt32(topics.length)
    for (const { topic, partitions } of topics) {
      encoder.writeString(topic).writeInt32(partitions.length)
      for (const { partition, epoch } of partitions) {
        encoder.writeInt32(partition).writeInt32(ANY_EPOCH).writeInt32(Number(epoch))
      }
    }
    return encoder
  }
  const decode = async (bytes: Buffer): Promise<{ throttleTime: number; ends: EpochEnd[] }> => {
    const decoder = new Decoder(bytes)
    const readTopic = (topic: string): EpochEnd[] =>
      decoder.readArray(() => ({
        topic,
        errorCode: decoder.readInt16(),
        partition: decoder.readInt32(),
        epoch: decoder.readInt32(),
        offset: Number(decoder.readInt64().toString()),
      }))
    return { throttleTime: decoder.readInt32(), ends: decoder.readArray(() => readTopic(decoder.readString())).flat() }
  }
  const { ends } = await link.send({ request: { ...OFFSET_FOR_LEADER_EPOCH, encode }, response: { decode } })
  for (const { errorCode, topic } of ends) throwIfFailed(errorCode, { right: 'Describe', topic })
  return ends
}

/** Throws `LogTruncated` for the first position that its log no longer leads up to. One without an epoch passes. */
export async function checkPositions(cluster: Cluster, positions: readonly Position[]): Promise<void> {
  const asked = new Map(positions.filter(({ epoch }) => epoch !== undefined).map((at) => [nameOf(at), at]))
  if (asked.size === 0) return
  const ends = await cluster.retrying(() => cluster.atLeaders([...asked.values()], epochEnds))
  for (const { topic, partition, epoch, offset } of ends.flat()) {
    const position = asked.get(nameOf({ topic, partition })) as Position
    if (offset < 0) throw new LogTruncated(position, (await startsOf(cluster, [position]))[0])
    if (offset < position.offset) throw new LogTruncated(position, { topic, partition, offset, epoch })
  }
}
