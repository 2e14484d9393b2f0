// What the tests of the Kafka client share.
import * as assert from 'uvu/assert'
import { readToEnd } from '../../../src/kafka-client/reader.js'
import { stockProducer } from './stock-client.js'

export const failureOf = (work) =>
  work.then(
    () => assert.unreachable('it did not fail'),
    (error) => error,
  )

export const recordsAt = (at, ...values) => values.map((value) => ({ ...at, key: null, value }))

export async function valuesIn(cluster, at, options = {}) {
  const values = []
  for await (const { records } of readToEnd(cluster, [at], options)) {
    values.push(...records.map(({ value }) => String(value)))
  }
  return values
}

/** Leaves a transaction open that holds `message` in each topic. `end` takes `commit` or `abort`. */
export async function leaveOpen(brokers, transactionalId, topics, message) {
  const producer = await stockProducer(brokers, {
    transactionalId,
    maxInFlightRequests: 1,
    transactionTimeout: 600_000,
  })
  const transaction = await producer.transaction()
  for (const topic of topics) await transaction.send({ topic, messages: [message] })
  return {
    end: (outcome) => transaction[outcome]().finally(() => producer.disconnect()),
    abandon: () => producer.disconnect(),
  }
}
