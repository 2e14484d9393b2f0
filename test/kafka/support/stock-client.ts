// kafkajs as it comes: to leave transactions open or aborted, to move leaders, and to show what it gets wrong.
import kafkajs from 'kafkajs'
import Batch from 'kafkajs/src/consumer/batch.js'

const RETRY = { initialRetryTime: 20, maxRetryTime: 1000, retries: 60 }

const stockClient = (brokers) =>
  new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, connectionTimeout: 30_000, retry: RETRY })

export async function stockProducer(brokers, options = {}) {
  const createPartitioner = kafkajs.Partitioners.DefaultPartitioner
  const producer = stockClient(brokers).producer({ createPartitioner, retry: RETRY, ...options })
  await producer.connect()
  return producer
}

export async function withStockAdmin(brokers, use) {
  const admin = stockClient(brokers).admin()
  await admin.connect()
  return use(admin).finally(() => admin.disconnect())
}

/** The broker's answer to one read-committed fetch. */
export function stockAnswer(cluster, { topic, partition, offset }, maxBytes = 1 << 20) {
  const topics = [{ topic, partitions: [{ partition, fetchOffset: offset, maxBytes }] }]
  const request = { replicaId: -1, isolationLevel: 1, maxWaitTime: 0, minBytes: 1, maxBytes, topics, rackId: '' }
  return cluster.atAny((link) => link.call('Fetch', request))
}

/** What its consumer makes of one fetch. Its `rawMessages` are all that it can move on by. */
export async function stockFetch(cluster, position, maxBytes = undefined) {
  const { responses } = await stockAnswer(cluster, position, maxBytes)
  const batch = new Batch(position.topic, String(position.offset), responses[0].partitions[0])
  return { values: batch.messages.map(({ value }) => String(value)), rawMessages: batch.rawMessages }
}
