// `npm run kafka`: a real broker and schema registry on this machine, until Ctrl-C.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { missingJava } from './servers/java.js'
import { fetchKafka, startKafka } from './servers/kafka.js'
import { fetchRegistry, startRegistry } from './servers/registry.js'

const USAGE = `usage: npm run kafka -- [options]
  --port PORT           the broker's; its controller takes the next one (9092)
  --registry-port PORT  the schema registry's (8081)
  --data DIR            keep the topics here; the registry forgets its schemas when it stops
  --fetch               only download the servers`

async function main() {
  const { values } = parseArgs({
    options: {
      port: { type: 'string', default: '9092' },
      'registry-port': { type: 'string', default: '8081' },
      data: { type: 'string' },
      fetch: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  })
  if (values.help) return console.log(USAGE)
  const missing = missingJava()
  if (missing) throw new Error(`${missing}; on Debian, run: apt-get install default-jdk-headless maven`)
  if (!values.fetch) console.error('Starting Kafka and a schema registry. The first time, Maven downloads them.')
  await fetchKafka()
  await fetchRegistry()
  if (values.fetch) return

  const folder = values.data ? resolve(values.data) : mkdtempSync(join(tmpdir(), 'pingmill-kafka-'))
  if (!values.data) process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }))
  const port = Number(values.port)
  const starting = Promise.all([
    startKafka(folder, [{ port, controllerPort: port + 1 }]),
    startRegistry(folder, Number(values['registry-port'])),
  ])
  let servers = []
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => Promise.all(servers.map((server) => server.stop('SIGTERM'))).then(() => process.exit()))
  }
  servers = await starting
  const [kafka, registry] = servers
  console.log(`Ready; Ctrl-C stops both. Give pingmill:\n  --brokers ${kafka.brokers} --registry ${registry.url}`)
}

await main().catch((error) => {
  console.error(error.message)
  process.exit(1)
})
