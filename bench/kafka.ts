// `serve --until-caught-up` beside Kafka Streams, on a topic that librdkafka has filled, with the broker on this machine.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { cached } from '../scripts/cache.js'
import { copyJars, missingJava, run } from '../scripts/servers/java.js'
import { deleteTopics, ensureTopics, partitionCounts } from '../src/kafka-client/admin.js'
import { Cluster } from '../src/kafka-client/cluster.js'
import { packageFile } from '../src/util/files.js'
import { otherClient, startBrokers } from '../test/support/kafka.js'
import { filesUnder, tableDigests } from '../test/support/outputs.js'
import { hasPython } from '../test/support/python.js'
import { type BenchCorpus, corpus, describe, tableFlags } from './corpus.js'
import { FileRuns, workFolder } from './file-runs.js'
import {
  type BenchOptions,
  busiestThreads,
  type Measurement,
  measure,
  measurePingmill,
  reportTarget,
  sideBySide,
} from './measure.js'

const TOPIC = 'pings'
const PARTITIONS = 4
const TARGETS = { full: 5, slim: 1.75 }
const MEMORY_LIMIT = 700e6
const PEER_ARTIFACTS = ['org.apache.kafka:kafka-streams:4.4.0', 'com.fasterxml.jackson.core:jackson-databind:2.21.4']

/** The peer's class path. */
export async function buildPeer(): Promise<string> {
  const source = packageFile('bench/peers/StreamsPeer.java')
  const version = createHash('sha256').update(readFileSync(source)).update(String(PEER_ARTIFACTS)).digest('hex')
  const folder = await cached(`streams-peer-${version.slice(0, 8)}`, async (into: string) => {
    await copyJars(into, PEER_ARTIFACTS)
    await run('javac', ['-cp', join(into, 'lib', '*'), '-d', into, source])
  })
  return folder + delimiter + join(folder, 'lib', '*')
}

/** Throws unless each output folder has the files that `run` makes of the same pings. */
async function check(pings: BenchCorpus, outs: readonly string[]): Promise<void> {
  const folder = workFolder()
  await new FileRuns(pings).runInto(folder)
  const expected = tableDigests(join(folder, 'out'))
  for (const out of outs) {
    const found = tableDigests(out)
    const differing = Object.keys({ ...expected, ...found }).find((path) => expected[path] !== found[path])
    if (differing) throw new Error(`${differing} differs from what run writes`)
  }
  console.log('  the files equal those of run in every run')
}

interface Contenders {
  pingmill(flags?: readonly string[]): Promise<Measurement>
  streams(): Promise<Measurement>
}

export function backlog(name: keyof typeof TARGETS, options: BenchOptions): Promise<void> {
  return onBacklog(name, async ({ pingmill, streams }) => {
    const results = await sideBySide({ pingmill, 'Kafka Streams': streams }, options)
    const { seconds, peakBytes } = results.pingmill
    const ratio = results['Kafka Streams'].seconds / seconds
    reportTarget(`${ratio.toFixed(2)} times as fast as Kafka Streams`, String(TARGETS[name]), ratio >= TARGETS[name])
    reportTarget(`pingmill peaks at ${(peakBytes / 1e6).toFixed(0)} MB`, 'under 700 MB', peakBytes < MEMORY_LIMIT)
  })
}

export function threads(options: BenchOptions): Promise<void> {
  return onBacklog('slim', async ({ pingmill }) => {
    console.log(`  ${(await busiestThreads((count) => pingmill(['--threads', count]), options)).finding}`)
  })
}

async function onBacklog(name: keyof typeof TARGETS, race: (contenders: Contenders) => Promise<void>): Promise<void> {
  const missing = missingJava() ?? (hasPython('confluent_kafka') ? undefined : 'pip install confluent-kafka')
  if (missing) return console.log(`  skipped: ${missing}`)
  const pings = await corpus(name)
  console.log(`  ${describe(pings)}, in ${PARTITIONS} partitions; CPU time leaves the broker out`)
  const classPath = await buildPeer()
  const kafka = await startBrokers({ folder: workFolder() })
  const cluster = new Cluster({ brokers: kafka.brokers }, { patienceMs: 60_000 })
  const brokers = String(kafka.brokers)
  const outs: string[] = []

  /** Or the broker would compact one contender's topics during the next one's run. */
  const tidily = async (running: Promise<Measurement>): Promise<Measurement> => {
    const measurement = await running
    const made = [...(await partitionCounts(cluster)).keys()].filter(
      (topic) => topic !== TOPIC && !topic.startsWith('__'),
    )
    await deleteTopics(cluster, made)
    return measurement
  }
  const pingmill = (flags: readonly string[] = []): Promise<Measurement> => {
    const folder = workFolder()
    outs.push(join(folder, 'out'))
    const places = ['--state', join(folder, 'state'), '--out', join(folder, 'out'), '--port', '0']
    const source = ['--brokers', brokers, '--topic', TOPIC, '--app-id', `bench-${outs.length}`]
    return tidily(measurePingmill(['serve', '--until-caught-up', ...source, ...places, ...tableFlags(pings), ...flags]))
  }
  const streams = (): Promise<Measurement> => {
    const peer = ['StreamsPeer', brokers, TOPIC, String(pings.records), workFolder()]
    return tidily(measure('java', ['-XX:+UseParallelGC', '-cp', classPath, ...peer]))
  }

  try {
    await ensureTopics(cluster, [{ name: TOPIC, partitions: PARTITIONS }])
    await otherClient(
      'produce',
      brokers,
      TOPIC,
      'none',
      ...filesUnder(pings.pings).map((file) => join(pings.pings, file)),
    )
    // A new broker has yet to make its own topics and compile its code, which should burden neither.
    await pingmill()
    await race({ pingmill, streams })
    await check(pings, outs)
  } finally {
    cluster.close()
    await kafka.stop()
  }
}
