// What writing and reading small records costs this process, through pingmill's client layer and through kafkajs's own.
import { missingJava } from '../scripts/servers/java.js'
import { ensureTopics } from '../src/kafka-client/admin.js'
import { Cluster } from '../src/kafka-client/cluster.js'
import { Sender } from '../src/kafka-client/producer.js'
import { readToEnd } from '../src/kafka-client/reader.js'
import { stockFetch, stockProducer } from '../test/kafka/support/stock-client.js'
import { startBrokers } from '../test/support/kafka.js'
import { workFolder } from './file-runs.js'
import { type BenchOptions, type Measurement, sideBySide } from './measure.js'

const RECORDS_IN_A_SEND = 1000
const SENDS = 300

async function timed(work: () => Promise<void>): Promise<Measurement> {
  const [cpu, started] = [process.cpuUsage(), performance.now()]
  await work()
  const { user, system } = process.cpuUsage(cpu)
  return { seconds: (performance.now() - started) / 1000, cpuSeconds: (user + system) / 1e6, peakBytes: Number.NaN }
}

export async function client(options: BenchOptions): Promise<void> {
  const missing = missingJava()
  if (missing) return console.log(`  skipped: ${missing}`)
  const total = SENDS * RECORDS_IN_A_SEND
  console.log(`  ${total} records of a 60-byte key and a 100-byte value, ${RECORDS_IN_A_SEND} in a send`)
  const kafka = await startBrokers({ folder: workFolder() })
  const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 60_000 })
  const at = { topic: 'records', partition: 0 }
  const value = Buffer.alloc(100, 'v')
  const messages = Array.from({ length: RECORDS_IN_A_SEND }, (_, index) => ({
    ...at,
    key: `${index}`.padEnd(60),
    value,
  }))
  const writing = (send: () => Promise<unknown>) => () =>
    timed(async () => {
      for (let count = 0; count < SENDS; count++) await send()
    })

  await ensureTopics(cluster, [{ name: at.topic, partitions: 1 }])
  const [ours, theirs] = [new Sender(cluster), await stockProducer(kafka.brokers, { idempotent: true })]
  try {
    const contenders = {
      'pingmill writes': writing(() => ours.send(messages)),
      'kafkajs writes': writing(() => theirs.send({ topic: at.topic, messages })),
      'pingmill reads': () =>
        timed(async () => {
          for await (const { records } of readToEnd(cluster, [at], { ends: [{ ...at, offset: total }] })) {
            for (const record of records) String(record.value)
          }
        }),
      'kafkajs reads': () =>
        timed(async () => {
          for (let offset = 0; offset < total; ) offset += (await stockFetch(cluster, { ...at, offset })).values.length
        }),
    }
    const results = await sideBySide(contenders, options)
    for (const verb of ['writes', 'reads'] as const) {
      const ratio = results[`kafkajs ${verb}`].cpuSeconds / results[`pingmill ${verb}`].cpuSeconds
      console.log(`  kafkajs ${verb} with ${ratio.toFixed(1)} times the CPU time`)
    }
  } finally {
    await theirs.disconnect()
    cluster.close()
    await kafka.stop()
  }
}
