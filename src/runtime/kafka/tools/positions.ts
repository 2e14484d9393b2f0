// Where a subscriber stands. It keeps that as a text, which it need not understand.

import { configsOf, limitOf } from '../../../kafka-client/admin.js'
import { isForbidden } from '../../../kafka-client/failures.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { endsOf, offsetsAt } from '../../../kafka-client/offsets.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { PingmillError, UsageError } from '../../../util/errors.js'
import type { TableTopic } from './table-topic.js'

/** In one partition: the next offset, and a time before which no tombstone that the subscriber still needs was written. */
type Place = readonly [offset: number, millis: number]

/** Kafka's default, for a subscriber that may not ask. */
const USUAL_TOMBSTONE_MS = 86_400_000
const START_OVER = 'empty your copy, and subscribe from the start'

/** `kind` tells the positions of different subscriptions apart. */
export function positionText(kind: string, value: unknown): string {
  return Buffer.from(JSON.stringify([kind, value])).toString('base64url')
}

export function parsePosition<Value>(kind: string, text: string): Value {
  try {
    const [given, value] = JSON.parse(Buffer.from(text, 'base64url').toString())
    if (given === kind) return value
  } catch {}
  throw new UsageError(`the position is not one that a subscription to ${kind} gave; ${START_OVER}`)
}

async function tombstoneMsOf({ cluster, topic }: TableTopic): Promise<number> {
  try {
    return limitOf((await configsOf(cluster, [topic])).get(topic)?.get('delete.retention.ms'))
  } catch (error) {
    if (isForbidden(error)) return USUAL_TOMBSTONE_MS
    throw error
  }
}

/** The position of a subscriber to all the records of a topic. */
export class TopicPosition {
  readonly #topic: string
  readonly #life: string
  readonly #places: Place[]

  private constructor(topic: string, life: string, places: Place[]) {
    this.#topic = topic
    this.#life = life
    this.#places = places
  }

  /** The empty text is the start. Refuses a position from which a copy would go wrong. */
  static async at(source: TableTopic, text: string): Promise<TopicPosition> {
    const { topic } = source
    const life = await source.life()
    if (text === '')
      return new TopicPosition(
        topic,
        life,
        (await source.starts()).map(({ offset }) => [offset, Date.now()]),
      )
    const [earlierLife, places] = parsePosition<[string, Place[]]>(topic, text)
    if (earlierLife !== life) throw new PingmillError(`${topic} has been made anew since this position; ${START_OVER}`)
    const position = new TopicPosition(topic, life, places)
    if (await position.#mayMissTombstones(source)) {
      throw new PingmillError(
        `the position is older than delete.retention.ms of ${topic}, so Kafka may have dropped tombstones that follow it; ${START_OVER}`,
      )
    }
    return position
  }

  get offsets(): Position[] {
    return this.#places.map(([offset], partition) => ({ topic: this.#topic, partition, offset }))
  }

  /** Moves past each record of a fetch in turn, and gives the texts. */
  pass({ partition, records, next }: Fetched): string[] {
    return records.map(({ timestamp }, at) => {
      this.#places[partition] = [records[at + 1]?.offset ?? next, Math.max(timestamp, this.#places[partition][1])]
      return positionText(this.#topic, [this.#life, this.#places])
    })
  }

  /** An old place does no harm in a partition that was quiet after it. */
  async #mayMissTombstones(source: TableTopic): Promise<boolean> {
    const keptSince = Date.now() - (await tombstoneMsOf(source))
    const old = this.offsets.filter(({ partition }) => this.#places[partition][1] < keptSince)
    if (old.length === 0) return false
    const [ends, kept] = [await endsOf(source.cluster, old), await offsetsAt(source.cluster, old, keptSince)]
    // One offset between the two is the marker of the transaction that was read last.
    return old.some(({ offset }, at) => (kept[at].offset < 0 ? ends : kept)[at].offset > offset + 1)
  }
}
