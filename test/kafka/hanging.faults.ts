import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { ensureTopics } from '../../src/kafka-client/admin.js'
import { Cluster } from '../../src/kafka-client/cluster.js'
import { endsOf, stableEndsOf } from '../../src/kafka-client/offsets.js'
import {
  describeTransaction,
  oldestOpenTransaction,
  readOpenTransaction,
} from '../../src/kafka-client/open-transactions.js'
import { TransactionalProducer } from '../../src/kafka-client/transactions.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable } from '../support/kafka.js'
import { leaveOpen, recordsAt, valuesIn } from './support/client.js'
import { startMarkerDroppingKafka } from './support/dropped-marker.js'

if (!kafkaAvailable('a dropped transaction marker')) process.exit()

const kafka = await startMarkerDroppingKafka()
const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 120_000 })
test.after(() => Promise.all([cluster.close(), kafka.stop()]))

// Each id has a transaction in two topics, of which one misses the marker. One restart of the broker serves all.
const IDS = ['aborted', 'committed', 'unchecked']
const placesOf = (id) => ['marked', 'missed'].map((name) => ({ topic: `${id}-${name}`, partition: 0 }))

test.before(async () => {
  await ensureTopics(
    cluster,
    IDS.flatMap(placesOf).map(({ topic }) => ({ name: topic, partitions: 1 })),
  )
  const open = {}
  for (const id of IDS) {
    const topics = placesOf(id).map(({ topic }) => topic)
    open[id] = await leaveOpen(kafka.brokers, id, topics, { value: 'first' })
  }
  const missed = IDS.map((id) => placesOf(id)[1])
  await kafka.withoutLeader(missed, async () => {
    await open.committed.end('commit')
    await eventually('it is complete', async () => {
      return (await describeTransaction(cluster, 'committed')).state === 'CompleteCommit'
    })
    for (const id of ['aborted', 'unchecked']) {
      await open[id].abandon()
      await TransactionalProducer.fence(cluster, id)
    }
  })
})

for (const [id, kept] of [
  ['aborted', []],
  ['committed', ['first']],
]) {
  test(`a hanging transaction that was ${id} is found, and ending it again ends the stall`, async () => {
    const [marked, missed] = placesOf(id)
    const producer = await TransactionalProducer.fence(cluster, id)
    assert.is((await stableEndsOf(cluster, [missed]))[0].offset, 0)
    assert.is((await endsOf(cluster, [missed]))[0].offset, 1)
    assert.is((await oldestOpenTransaction(cluster, missed)).transactionalId, id)

    const hanging = await producer.hangingIn([marked, missed, placesOf('unchecked')[1]])
    assert.equal(
      hanging.map(({ topic, firstOffset }) => [topic, firstOffset]),
      [[missed.topic, 0]],
    )
    const held = []
    for await (const records of readOpenTransaction(cluster, hanging[0])) held.push(...records)
    assert.is(String(held.map(({ value }) => value)), 'first')

    await producer.endAgain(hanging, id === 'committed')
    assert.equal(await producer.hangingIn([marked, missed]), [])
    await producer.commit([...recordsAt(marked, 'second'), ...recordsAt(missed, 'second')])
    for (const at of [marked, missed]) assert.equal(await valuesIn(cluster, at), [...kept, 'second'])
  })
}

test('without that, the next commit also commits the aborted records', async () => {
  const [marked, missed] = placesOf('unchecked')
  const producer = await TransactionalProducer.fence(cluster, 'unchecked')
  await producer.commit([...recordsAt(marked, 'second'), ...recordsAt(missed, 'second')])
  assert.equal(await valuesIn(cluster, marked), ['second'])
  assert.equal(await valuesIn(cluster, missed), ['first', 'second'])
})

test.run()
