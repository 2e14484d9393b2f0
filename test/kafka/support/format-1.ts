// test/fixtures/format-1/kafka is an application of format 1 with its state folder. It had caught up with stored.ndjson.gz,
// and was killed while it read the first half of later.ndjson.gz: after a fold's commit, and before that reached the disk.
import { cpSync, readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { ensureTopics } from '../../../src/kafka-client/admin.js'
import { deleteBefore, endsOf } from '../../../src/kafka-client/offsets.js'
import { TransactionalProducer } from '../../../src/kafka-client/transactions.js'
import { TopicNames } from '../../../src/runtime/kafka/topics.js'
import { packageFile } from '../../../src/util/files.js'
import { eventually } from '../../support/eventually.js'
import { App } from './app.js'

const fixture = (name) => packageFile(`test/fixtures/format-1/${name}`)
export const linesOf = (name) =>
  String(gunzipSync(readFileSync(fixture(name))))
    .trim()
    .split('\n')
const bytesOf = (base64) => base64 && Buffer.from(base64, 'base64')
/** Or the folder would be too old to go on from. */
const KEEPS_TOMBSTONES = { 'delete.retention.ms': 100 * 365 * 86_400_000 }

/** Puts each record at the offset that it had. The gaps between them were the markers of transactions. */
async function restorePartition(app, topic, { partition, start, end, records }) {
  const at = { topic, partition }
  const producer = await TransactionalProducer.fence(app.cluster, `restoring ${topic} ${partition}`)
  const reaches = (offset) =>
    eventually('it is written', async () => (await endsOf(app.cluster, [at]))[0].offset === offset)
  if (start > 0) {
    await app.sender.send(Array(start).fill({ ...at, key: 'purged', value: null }))
    await deleteBefore(app.cluster, [{ ...at, offset: start }])
  }
  const byOffset = new Map<number, { key: string; value: string; headers: Record<string, string> }>(
    records.map((record) => [record.offset, record]),
  )
  for (let offset = start; offset < end; offset++) {
    const run = []
    for (; byOffset.has(offset); offset++) {
      const { key, value, headers } = byOffset.get(offset)
      run.push({ ...at, key: bytesOf(key), value: bytesOf(value), headers })
    }
    if (run.length === 0) await producer.endAgain([at], true)
    else if (offset < end) await producer.commit(run)
    else await reaches(offset - run.length).then(() => app.sender.send(run))
  }
  await reaches(end)
}

export async function formerApp(brokers, flags) {
  const app = await App.create(brokers, { flags })
  Object.assign(app, { id: 'former', topic: 'former-pings', names: new TopicNames('former') })
  const topics = linesOf('kafka/topics.ndjson.gz').map((line) => JSON.parse(line))
  await ensureTopics(
    app.cluster,
    topics.map(({ name, config, partitions }) => ({
      name,
      partitions: partitions.length,
      config: { ...config, ...KEEPS_TOMBSTONES },
    })),
  )
  await Promise.all(
    topics.flatMap(({ name, partitions }) => partitions.map((each) => restorePartition(app, name, each))),
  )
  cpSync(fixture('kafka/state'), app.state, { recursive: true })
  return app
}
