// kafkajs as it comes: to leave transactions open or aborted, to move leaders, and to show what it gets wrong.
import kafkajs from 'kafkajs'

const RETRY = { initialRetryTime: 20, maxRetryTime: 1000, retries: 60 }

export const stockClient = (brokers) =>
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

/** The values that its read-committed consumer delivers from offset `from`, up to the value `last`. */
export async function stockRead(brokers, topic, from, last) {
  const consumer = stockClient(brokers).consumer({ groupId: `stock-${topic}-${from}`, maxWaitTimeInMs: 100 })
  await consumer.connect()
  await consumer.subscribe({ topic })
  const values = []
  await new Promise((resolve) => {
    const eachMessage = async ({ message }) => values.push(String(message.value)) && values.at(-1) === last && resolve()
    consumer.run({ eachMessage })
    consumer.seek({ topic, partition: 0, offset: String(from) })
  })
  await consumer.disconnect()
  return values
}
