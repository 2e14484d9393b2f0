import type { Upload } from '../../decode/records.js'
import { shapeOf } from '../../kafka-client/admin.js'
import { fits, type OutgoingRecord } from '../../kafka-client/batch-writer.js'
import { Cluster } from '../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import { partitionFor, Sender } from '../../kafka-client/producer.js'
import { PingmillError } from '../../util/errors.js'

const PATIENCE_MS = 3000
const ANSWER_WITHIN_MS = 8000
const MAX_WAITING_BYTES = 32 << 20
/** About what an upload's attributes and its open request take. */
const OVERHEAD_BYTES = 2048
const LOOK_UP_EVERY_MS = 60_000

interface Waiting {
  readonly upload: Upload
  resolve(): void
  reject(error: unknown): void
}

/** Puts the collector's uploads on the ping topic. Those that come while one send is under way share the next. */
export class Uploads {
  readonly #connection: KafkaConnection
  readonly #topic: string
  #route: { cluster: Cluster; sender: Sender } | undefined
  #shape = { partitions: 0, maxBytes: 0, at: 0 }
  #waiting: Waiting[] = []
  #waitingBytes = 0
  #sending: Promise<void> | undefined
  #closed = false

  constructor(connection: KafkaConnection, topic: string) {
    this.#connection = connection
    this.#topic = topic
  }

  /** Resolves once the brokers have acknowledged it. */
  submit(upload: Upload): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new PingmillError('the service is stopping')
      if (this.#waitingBytes > MAX_WAITING_BYTES) throw new PingmillError('too many pings are waiting for Kafka')
      this.#waiting.push({ upload, resolve, reject })
      this.#waitingBytes += upload.body.length + OVERHEAD_BYTES
      this.#sending ??= this.#sendAll()
    })
  }

  async close(): Promise<void> {
    this.#closed = true
    await this.#sending
    this.#route?.cluster.close()
  }

  async #sendAll(): Promise<void> {
    while (this.#waiting.length > 0) {
      const batch = this.#waiting
      this.#waiting = []
      this.#waitingBytes = 0
      try {
        await this.#send(batch)
        for (const { resolve } of batch) resolve()
      } catch (error) {
        this.#route?.cluster.close()
        this.#route = undefined
        // Those that came meanwhile would only wait as long again.
        for (const { reject } of [...batch, ...this.#waiting.splice(0)]) reject(error)
        this.#waitingBytes = 0
      }
    }
    this.#sending = undefined
  }

  async #send(batch: readonly Waiting[]): Promise<void> {
    if (!this.#route) {
      const cluster = new Cluster(this.#connection, { patienceMs: PATIENCE_MS })
      this.#route = { cluster, sender: new Sender(cluster) }
    }
    const { cluster, sender } = this.#route
    const timer = setTimeout(() => cluster.close(), ANSWER_WITHIN_MS)
    try {
      if (Date.now() - this.#shape.at > LOOK_UP_EVERY_MS) {
        this.#shape = { ...(await shapeOf(cluster, this.#topic)), at: Date.now() }
      }
      const records: OutgoingRecord[] = []
      for (const { upload, reject } of batch) {
        const record = this.#recordOf(upload, this.#shape.partitions)
        if (fits(record, this.#shape.maxBytes)) records.push(record)
        else reject(new PingmillError(`a ping is too large for ${this.#topic}; raise the topic's max.message.bytes`))
      }
      await sender.send(records, this.#shape.maxBytes)
    } finally {
      clearTimeout(timer)
    }
  }

  /** Keyed by its path, which holds the document id, so that the copies of a ping keep their order. */
  #recordOf({ attributes, body }: Upload, partitions: number): OutgoingRecord {
    const key = (attributes.uri ?? '').split('?')[0]
    return { topic: this.#topic, partition: partitionFor(key, partitions), key, value: body, headers: attributes }
  }
}
