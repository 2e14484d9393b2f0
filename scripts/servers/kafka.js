// Apache Kafka in KRaft mode, from Maven artifacts, on loopback.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cached } from '../cache.js'
import { copyJars, JAVA_FLAGS, JavaServer, run } from './java.js'

/** 4.3 and 4.4 can leave a transaction hanging (KAFKA-20734). */
export const KAFKA_VERSION = '4.2.0'
const CLUSTER_ID = 'cGluZ21pbGwtbG9jYWwtMQ'
export const LOGGING = ['org.slf4j:slf4j-api:2.0.17', 'org.slf4j:slf4j-simple:2.0.17']

export const fetchKafka = (version = KAFKA_VERSION) =>
  cached(`kafka-${version}`, (folder) => copyJars(folder, [`org.apache.kafka:kafka_2.13:${version}`, ...LOGGING]))

function propertiesOf(nodes, index, folder) {
  const { port, controllerPort } = nodes[index]
  const replicas = Math.min(nodes.length, 3)
  return {
    'process.roles': 'broker,controller',
    'node.id': index + 1,
    'controller.quorum.voters': nodes.map((node, at) => `${at + 1}@127.0.0.1:${node.controllerPort}`).join(','),
    listeners: `PLAINTEXT://127.0.0.1:${port},CONTROLLER://127.0.0.1:${controllerPort}`,
    'controller.listener.names': 'CONTROLLER',
    'log.dirs': join(folder, 'data').replaceAll('\\', '/'),
    'offsets.topic.replication.factor': replicas,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': replicas,
    'transaction.state.log.min.isr': Math.max(replicas - 1, 1),
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    'auto.create.topics.enable': false,
    'log.cleaner.backoff.ms': 500,
    'log.cleaner.dedupe.buffer.size': 16 << 20,
  }
}

/**
 * Starts a broker for each `{ port, controllerPort }` of `nodes`, keeping the data that `folder` already holds.
 * `properties` add to server.properties, or override it.
 */
export async function startKafka(folder, nodes, properties = {}, version = KAFKA_VERSION) {
  const jars = join(await fetchKafka(version), 'lib', '*')
  const java = ['-Xmx512m', '-Dorg.slf4j.simpleLogger.showDateTime=true', '-cp', jars]
  const startNode = async (_node, index) => {
    const home = join(folder, `broker-${index + 1}`)
    const file = join(home, 'server.properties')
    const lines = Object.entries({ ...propertiesOf(nodes, index, home), ...properties })
    mkdirSync(home, { recursive: true })
    writeFileSync(file, lines.map(([name, value]) => `${name}=${value}\n`).join(''))
    if (!existsSync(join(home, 'data', 'meta.properties'))) {
      const format = ['kafka.tools.StorageTool', 'format', '-t', CLUSTER_ID, '-c', file]
      await run('java', [...JAVA_FLAGS, ...java, ...format]).catch((error) => {
        throw new Error(`Kafka could not format ${home}:\n${error.message.split('\n').slice(-15).join('\n')}`)
      })
    }
    const args = [...java, 'kafka.Kafka', file]
    const log = join(home, 'kafka.log')
    const server = new JavaServer({ name: 'Kafka', args, log, readyWhen: 'Kafka Server started' })
    await server.start()
    return server
  }
  const servers = await Promise.all(nodes.map(startNode))
  return {
    brokers: nodes.map(({ port }) => `127.0.0.1:${port}`),
    servers,
    stop: (signal) => Promise.all(servers.map((server) => server.stop(signal))),
  }
}
