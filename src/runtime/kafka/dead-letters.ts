import { DEAD_LETTER_BYTES, type RawRecord, type Rejection, type RejectionReason } from '../../decode/records.js'
import type { KafkaRecord } from '../../kafka-client/batch-reader.js'
import type { OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { stableEndsOf, startsOf } from '../../kafka-client/offsets.js'
import type { TopicPartition } from '../../kafka-client/partitions.js'
import { readToEnd } from '../../kafka-client/reader.js'
import type { TopicNames } from './topics.js'

const KEPT_HEADER_BYTES = 64 << 10
const RECENT_LETTERS = 20

/** Beside these, a dead letter has the key and the headers of the record that it keeps. */
export const DEAD_LETTER_HEADERS = {
  reason: 'reason',
  /** `topic/partition@offset`. */
  origin: 'origin',
  /** The record's own timestamp, in milliseconds. */
  timestamp: 'origin_timestamp',
  /** The value's whole length, when only its start is kept. */
  cutFrom: 'cut_from',
} as const

export function originOf({ topic, partition }: TopicPartition, offset: number): string {
  return `${topic}/${partition}@${offset}`
}

/** A rejected record as it goes to `topic`, cut down to a size that the topic takes. */
export function deadLetter(
  topic: string,
  from: TopicPartition,
  record: KafkaRecord,
  reason: string,
  maxRecordBytes: number,
): OutgoingRecord {
  const value = record.value ?? Buffer.alloc(0)
  const keptBytes = Math.min(DEAD_LETTER_BYTES, maxRecordBytes - 8 * KEPT_HEADER_BYTES)
  let room = KEPT_HEADER_BYTES
  const kept = [...record.headers].filter(([name, text]) => {
    room -= 32 + name.length + text.length
    return room > 0
  })
  const headers: Record<string, string> = {
    ...Object.fromEntries(kept),
    [DEAD_LETTER_HEADERS.reason]: reason,
    [DEAD_LETTER_HEADERS.origin]: originOf(from, record.offset),
    [DEAD_LETTER_HEADERS.timestamp]: String(record.timestamp),
  }
  if (value.length > keptBytes) headers[DEAD_LETTER_HEADERS.cutFrom] = String(value.length)
  // Copied, since a slice would keep its whole fetch in memory.
  const key = record.key && Buffer.from(record.key.subarray(0, KEPT_HEADER_BYTES))
  return { topic, partition: 0, key, value: Buffer.from(value.subarray(0, keptBytes)), headers }
}

/** Newest first. */
export async function recentDeadLetters(cluster: Cluster, names: TopicNames): Promise<Rejection[]> {
  const at = { topic: names.deadLetters, partition: 0 }
  const [[start], ends] = [await startsOf(cluster, [at]), await stableEndsOf(cluster, [at])]
  // Each commit's marker takes an offset too.
  const offset = Math.max(start.offset, ends[0].offset - 2 * RECENT_LETTERS)
  const letters: Rejection[] = []
  for await (const { records } of readToEnd(cluster, [{ ...at, offset }], { ends })) {
    for (const { headers, value } of records) {
      const reason = headers.get(DEAD_LETTER_HEADERS.reason) as RejectionReason
      letters.unshift({
        reason,
        origin: headers.get(DEAD_LETTER_HEADERS.origin) ?? '',
        bytes: value ?? Buffer.alloc(0),
      })
    }
  }
  return letters.slice(0, RECENT_LETTERS)
}

/** Other headers, such as those of tracing, do not make a record an edge message. */
const EDGE_ATTRIBUTES = ['uri', 'submission_timestamp', 'geo_country', 'x_source_tags']
const NO_BYTES = new Uint8Array()

/** A record of the ping topic, as the decoder takes it. */
export function rawRecordOf({ value, headers, timestamp }: KafkaRecord, origin: string): RawRecord {
  const isEdgeMessage = headers.size > 0 && EDGE_ATTRIBUTES.some((name) => headers.has(name))
  return {
    bytes: value ?? NO_BYTES,
    origin,
    attributes: isEdgeMessage ? Object.fromEntries(headers) : undefined,
    time: timestamp < 0 ? undefined : timestamp * 1000,
  }
}
