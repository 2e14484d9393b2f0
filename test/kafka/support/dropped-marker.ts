// Kafka 4.3 and 4.4 drop the marker of a transaction that ends while one of its partitions has no leader (KAFKA-20734).
import { readdirSync, renameSync } from 'node:fs'
import { join } from 'node:path'
import * as assert from 'uvu/assert'
import { Cluster } from '../../../src/kafka-client/cluster.js'
import { Encoder } from '../../../src/kafka-client/kafkajs.js'
import { endsOf } from '../../../src/kafka-client/offsets.js'
import { eventually } from '../../support/eventually.js'
import { startBrokers } from '../../support/kafka.js'
import { scratch } from '../../support/scratch.js'

export const AFFECTED_VERSION = '4.4.0'

/** AlterReplicaLogDirs, which kafkajs lacks. `name` is that of the partition's folder. */
async function moveReplica(cluster, name, logFolder) {
  const [, topic, partition] = /^(.*)-(\d+)$/.exec(name)
  const body = new Encoder().writeInt32(1).writeString(logFolder)
  body.writeInt32(1).writeString(topic).writeInt32(1).writeInt32(Number(partition))
  const request = { apiKey: 34, apiVersion: 1, apiName: 'AlterReplicaLogDirs', encode: async () => body }
  const response = { decode: async (bytes) => ({ errorCode: bytes.readInt16BE(bytes.length - 2) }) }
  assert.is((await cluster.atAny((link) => link.send({ request, response }))).errorCode, 0)
}

/**
 * One broker with two log folders: what `startBrokers` gives, and `withoutLeader(partitions, work)`. That takes away
 * the folder of just these partitions, runs `work`, and restarts the broker with the folder back. A transaction that
 * `work` ends, by fencing or by committing, is left hanging in those partitions. It is given the folder.
 */
export async function startMarkerDroppingKafka({ version = AFFECTED_VERSION } = {}) {
  const folder = scratch()
  const [steady, removable, away] = ['data', 'removable', 'away'].map((name) => join(folder, 'broker-1', name))
  // The broker finds that a folder is gone when it next writes its checkpoint there.
  const properties = () => ({
    'log.dirs': `${steady},${removable}`,
    'replica.high.watermark.checkpoint.interval.ms': 200,
  })
  const kafka = await startBrokers({ folder, properties, version })
  const held = () => readdirSync(removable).filter((name) => /-\d+$/.test(name))

  async function withoutLeader(partitions, work) {
    const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 120_000 })
    try {
      const names = partitions.map(({ topic, partition }) => `${topic}-${partition}`).sort()
      for (const name of held()) if (!names.includes(name)) await moveReplica(cluster, name, steady)
      for (const name of names) await moveReplica(cluster, name, removable)
      await eventually('only these partitions are in the folder', () => String(held().sort()) === String(names))
      renameSync(removable, away)
      await eventually('they have no leader', async () => {
        const { topics } = await cluster.layout(partitions.map(({ topic }) => topic))
        return partitions.every(({ topic, partition }) => !topics.get(topic)[partition])
      })
      const result = await work(away)
      await kafka.servers[0].stop('SIGTERM')
      renameSync(away, removable)
      await kafka.servers[0].start()
      await endsOf(cluster, partitions)
      return result
    } finally {
      cluster.close()
    }
  }
  return { ...kafka, withoutLeader }
}
