import { type Sections, sectionsOf } from '../../../decode/block-schema.js'
import { DecodePool, type DecodeSetup } from '../../../decode/decode-pool.js'
import { DecodedPing } from '../../../decode/decoded-ping.js'
import { DEAD_LETTER_BYTES, OUTSIDE_RANGE, type RawRecord } from '../../../decode/records.js'
import { type Beginning, countTimes, NOT_BEGUN } from '../../../engine/beginning.js'
import { NEVER } from '../../../engine/expiry.js'
import { partitionsOf } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { endsOf, startsOf } from '../../../kafka-client/offsets.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import { originOf, rawRecordOf } from '../dead-letters.js'
import type { DayRange } from './day-range.js'
import { type DecodedPart, mergePartitions } from './merge-partitions.js'

/** The partitions share this many bytes, since the merge holds a fetch of each. */
const FETCH_BYTES = 16 << 20

/** A file has no headers, so a dead letter keeps a record that had them as an edge message. */
function withAttributes({ attributes, bytes }: RawRecord): Uint8Array {
  const payload = Buffer.from(bytes.subarray(0, DEAD_LETTER_BYTES)).toString('base64')
  return Buffer.from(JSON.stringify({ attributeMap: attributes, payload })).subarray(0, DEAD_LETTER_BYTES)
}

/** One pass over the committed records that a topic of pings holds now, in no consumer group. */
export class TopicReading {
  /** The latest submission time met, in or out of the range. */
  latest = NEVER
  /** Where the pings of each partition begin, in or out of the range. */
  readonly beginnings: Beginning[] = []
  readonly #cluster: Cluster
  readonly #starts: readonly Position[]
  readonly #ends: readonly Position[]

  private constructor(cluster: Cluster, starts: readonly Position[], ends: readonly Position[]) {
    this.#cluster = cluster
    this.#starts = starts
    this.#ends = ends
    for (const { partition, offset } of starts)
      this.beginnings[partition] = { ...NOT_BEGUN, trimmedAt: offset > 0 ? Date.now() * 1000 : null }
  }

  /** `until` may give an earlier end for a partition. */
  static async open(cluster: Cluster, topic: string, until?: (partition: number) => number): Promise<TopicReading> {
    const partitions = await partitionsOf(cluster, topic)
    const [starts, ends] = [await startsOf(cluster, partitions), await endsOf(cluster, partitions)]
    const limited = ends.map((end) => ({ ...end, offset: Math.min(end.offset, until?.(end.partition) ?? end.offset) }))
    return new TopicReading(cluster, starts, limited)
  }

  /** Whether Kafka has already dropped the topic's oldest records. */
  get isTrimmed(): boolean {
    return this.#starts.some(({ offset }) => offset > 0)
  }

  /** Pings outside the range are counted as ignored. */
  async *batches({ topologies, limits }: DecodeSetup, range: DayRange): AsyncGenerator<DecodedPart> {
    // The merge waits for each fetch in turn, so a thread would have nothing to overlap with.
    const pool = new DecodePool({ topologies, limits, threads: 0 })
    yield* mergePartitions(this.#starts.map((start) => this.#decode(start, pool, sectionsOf(topologies), range)))
  }

  async *#decode(start: Position, pool: DecodePool, sections: Sections, range: DayRange): AsyncGenerator<DecodedPart> {
    const maxBytes = Math.ceil(FETCH_BYTES / Math.max(this.#starts.length, 4))
    for await (const { records } of readToEnd(this.#cluster, [start], { ends: this.#ends, maxBytes })) {
      const raw = records.map((record) => rawRecordOf(record, originOf(start, record.offset)))
      let bytes = raw.reduce((sum, record) => sum + record.bytes.length, 0)
      for (const { blocks, times, clients, ignored, survey, weight, ...batch } of await pool.decode(raw, {
        keepOrder: true,
      })) {
        for (const time of times) if (time > this.latest) this.latest = time
        this.beginnings[start.partition] = countTimes(this.beginnings[start.partition], times)
        const decoded = [...blocks.values()].flatMap((block) => DecodedPing.allIn(block, sections))
        const pings = decoded.filter((ping) => range.admits(ping))
        if (pings.length < decoded.length) ignored.set(OUTSIDE_RANGE, decoded.length - pings.length)
        const rejected = batch.rejected.map(({ index, ...rejection }) =>
          raw[index].attributes ? { ...rejection, bytes: withAttributes(raw[index]) } : rejection,
        )
        yield { pings, ignored, survey, rejected, heldBytes: weight, bytes }
        bytes = 0
      }
    }
  }
}
