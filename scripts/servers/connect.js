// A standalone Kafka Connect worker, with Debezium's JDBC sink and Apicurio's Avro converter, from Maven artifacts.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cached } from '../cache.js'
import { copyJars, JavaServer } from './java.js'
import { KAFKA_VERSION, LOGGING } from './kafka.js'

const RUNTIME = `org.apache.kafka:connect-runtime:${KAFKA_VERSION}`
const SINK = 'io.debezium:debezium-connector-jdbc:3.3.1.Final'
const CONVERTER = 'io.apicurio:apicurio-registry-utils-converter:2.6.13.Final'

const nameOf = (artifact) => artifact.split(':').slice(1).join('-')
const fetchJars = (...artifacts) => cached(nameOf(artifacts[0]), (folder) => copyJars(folder, artifacts))

/** With a Jackson of its own, the sink fails on the worker's Jackson modules. */
const fetchSink = () =>
  cached(nameOf(SINK), async (folder) => {
    await copyJars(folder, [SINK])
    const lib = join(folder, 'lib')
    for (const jar of readdirSync(lib)) if (/^jackson-(core|databind|annotations)-/.test(jar)) rmSync(join(lib, jar))
  })

/** `connector` is the text of a connector's properties file. The worker's own API is at `url`. */
export async function startConnect(folder, { brokers, port, connector }) {
  const runtime = await fetchJars(RUNTIME, ...LOGGING)
  const plugins = [await fetchSink(), await fetchJars(CONVERTER)]
  const url = `http://127.0.0.1:${port}`
  const worker = {
    'bootstrap.servers': brokers.join(','),
    listeners: url,
    'plugin.path': plugins.join(','),
    'key.converter': 'org.apache.kafka.connect.json.JsonConverter',
    'value.converter': 'org.apache.kafka.connect.json.JsonConverter',
    'offset.storage.file.filename': join(folder, 'offsets'),
  }
  const files = ['worker', 'connector'].map((name) => join(folder, `${name}.properties`))
  mkdirSync(folder, { recursive: true })
  writeFileSync(
    files[0],
    Object.entries(worker)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  )
  writeFileSync(files[1], connector)
  const main = 'org.apache.kafka.connect.cli.ConnectStandalone'
  const args = ['-Xmx512m', '-cp', join(runtime, 'lib', '*'), main, ...files]
  const log = join(folder, 'connect.log')
  const server = new JavaServer({ name: 'Kafka Connect', args, log, readyWhen: 'Created connector' })
  await server.start()
  return { url, log, stop: (signal) => server.stop(signal) }
}
