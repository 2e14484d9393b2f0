import { randomInt } from 'node:crypto'
import { createServer } from 'node:net'
import { missingJava } from '../../scripts/servers/java.js'
import { startKafka } from '../../scripts/servers/kafka.js'
import { startRegistry } from '../../scripts/servers/registry.js'
import { hasPython, python } from './python.js'
import { scratch } from './scratch.js'
import { available } from './skip.js'

/** Whether a broker can be started. If not, says that `what` is skipped. */
export function kafkaAvailable(what) {
  const missing = missingJava()
  return available(!missing, what, missing)
}

/** Whether librdkafka and fastavro can be had from Python, as clients that owe nothing to ours. */
export function otherClientsAvailable(what) {
  return available(hasPython('confluent_kafka', 'fastavro'), what, 'pip install confluent-kafka fastavro')
}

/** Runs a program of test/kafka/clients, and gives what it prints as JSON. */
export async function otherClient(name, ...args) {
  const program = new URL(`../kafka/clients/${name}.py`, import.meta.url).pathname
  return JSON.parse(await python(program, ...args))
}

// Exiting, unlike dying of the signal, ends the servers too.
process.once('SIGTERM', () => process.exit(143))

const taken = new Set()

/** Below the ports that the system hands out, so that it is still free when its server starts, or starts again. */
export async function reservePort() {
  for (;;) {
    const port = randomInt(20_000, 32_000)
    const probe = createServer()
    const free = await new Promise((resolve) => {
      probe.on('error', () => resolve(false)).listen(port, '127.0.0.1', () => probe.close(() => resolve(true)))
    })
    if (!free || taken.has(port)) continue
    taken.add(port)
    return port
  }
}

/**
 * A new cluster: `{ brokers, servers, stop() }`. Each of `servers` has `stop(signal)` and `start()`.
 * `properties` is given the first broker's ports and adds to server.properties.
 */
export async function startBrokers({
  count = 1,
  folder = scratch(),
  properties = (_ports) => ({}),
  version = undefined,
} = {}) {
  const nodes = []
  while (nodes.length < count) nodes.push({ port: await reservePort(), controllerPort: await reservePort() })
  return startKafka(folder, nodes, properties(nodes[0]), version)
}

/** A new schema registry: `{ url, server, stop() }`. */
export const startSchemaRegistry = async () => startRegistry(scratch(), await reservePort())
