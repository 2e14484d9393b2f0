import { gzipSync } from 'node:zlib'
import { DUMP_2014 } from '../../../api/ping.js'
import { LONGEST_ID } from '../../../decode/envelope.js'
import { isGzip } from '../../../decode/records.js'
import { isoTimestamp } from '../../../decode/server-time.js'
import { ensureTopics, shapeOf, type TopicShape } from '../../../kafka-client/admin.js'
import { fits, type OutgoingRecord } from '../../../kafka-client/batch-writer.js'
import { Cluster } from '../../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../../kafka-client/connection.js'
import { partitionFor, Sender } from '../../../kafka-client/producer.js'
import { pingTopicPlan } from '../topics.js'
import { type OutgoingPing, type PingSender, uriOf } from './outgoing-ping.js'

const NO_TIMESTAMP = -1

interface TopicSenderOptions {
  readonly topic: string
  /** For a topic that does not exist yet. */
  readonly partitions?: number
  notify(notice: string): void
}

/**
 * What keeps a record's submission time. A ping that no server stamped gets it as a header, not as its timestamp:
 * Kafka's retention goes by that, and would drop an old ping at once. A 2014 dump line has no other place for it.
 */
function timingOf(ping: OutgoingPing): Pick<OutgoingRecord, 'headers' | 'timestamp'> {
  const { envelope, attributes, time } = ping
  if (envelope?.isStamped) return { headers: attributes }
  if (!envelope || envelope.type === DUMP_2014) {
    return { headers: attributes, timestamp: time && Math.min(Math.floor(time / 1000), Date.now()) }
  }
  if (envelope.submitted === null) return { headers: attributes, timestamp: NO_TIMESTAMP }
  const known = attributes ?? {
    uri: uriOf(ping),
    ...(envelope.country !== null && { geo_country: envelope.country }),
  }
  return { headers: { ...known, submission_timestamp: isoTimestamp(envelope.submitted) } }
}

/** Puts records on a topic of pings, keyed by client. */
export class TopicSender implements PingSender {
  readonly name: string
  readonly #cluster: Cluster
  readonly #producer: Sender
  readonly #options: TopicSenderOptions
  #shape: TopicShape | undefined
  #warnedOfAge = false

  constructor(connection: KafkaConnection, options: TopicSenderOptions) {
    this.name = `the topic ${options.topic}`
    this.#cluster = new Cluster(connection)
    this.#producer = new Sender(this.#cluster, { compresses: () => true })
    this.#options = options
  }

  async send(pings: readonly OutgoingPing[]): Promise<Map<OutgoingPing, string>> {
    const { topic } = this.#options
    this.#shape ??= await this.#lookUp()
    const { partitions, maxBytes, retentionMs } = this.#shape
    const records: OutgoingRecord[] = []
    const refusals = new Map<OutgoingPing, string>()
    for (const ping of pings) {
      const { bytes, origin, envelope } = ping
      const key = ping.clientId?.slice(0, LONGEST_ID) ?? null
      const partition = partitionFor(key ?? origin, partitions)
      let record: OutgoingRecord = { topic, partition, key, value: bytes, ...timingOf(ping) }
      if (!fits(record, maxBytes) && !isGzip(bytes) && envelope?.type !== DUMP_2014) {
        record = { ...record, value: gzipSync(bytes) }
      }
      if (fits(record, maxBytes)) records.push(record)
      else refusals.set(ping, `is too large for ${topic}; raise the topic's max.message.bytes`)
    }
    if (retentionMs >= 0) this.#warnOfAge(records, Date.now() - retentionMs)
    await this.#producer.send(records, maxBytes)
    return refusals
  }

  close(): void {
    this.#cluster.close()
  }

  async #lookUp(): Promise<TopicShape> {
    const { topic, partitions } = this.#options
    await ensureTopics(this.#cluster, [pingTopicPlan(topic, partitions)])
    return shapeOf(this.#cluster, topic)
  }

  #warnOfAge(records: readonly OutgoingRecord[], keptSince: number): void {
    const isTooOld = ({ timestamp = NO_TIMESTAMP }: OutgoingRecord): boolean => timestamp >= 0 && timestamp < keptSince
    if (this.#warnedOfAge || !records.some(isTooOld)) return
    this.#warnedOfAge = true
    const { topic, notify } = this.#options
    notify(`Some records are dated before the retention.ms of ${topic}, so Kafka may drop them unread; raise it.`)
  }
}
