import type { RawRecord } from '../../decode/records.js'
import type { KafkaRecord } from '../../kafka-client/batch-reader.js'

/** Other headers, such as those of tracing, do not make a record an edge message. */
const EDGE_ATTRIBUTES = ['uri', 'submission_timestamp', 'geo_country']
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
