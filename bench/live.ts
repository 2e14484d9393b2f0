// What a ping costs in continuous ingestion. Each contender first catches up on some days of a corpus, and its CPU time
// is then taken while the next pings come at a steady rate.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { missingJava } from '../scripts/servers/java.js'
import { deleteTopics, numbered, partitionCounts } from '../src/kafka-client/admin.js'
import { endsOf } from '../src/kafka-client/offsets.js'
import { Reader } from '../src/kafka-client/reader.js'
import { App } from '../test/kafka/support/app.js'
import { otherClient, startBrokers } from '../test/support/kafka.js'
import { mainPing } from '../test/support/main-pings.js'
import { filesUnder } from '../test/support/outputs.js'
import { hasPython } from '../test/support/python.js'
import { type BenchCorpus, corpus, tableFlags } from './corpus.js'
import { workFolder } from './file-runs.js'
import { buildPeer } from './kafka.js'
import { type BenchOptions, cpuSecondsOf, median, reportTarget } from './measure.js'

const DAYS_OF_STATE = 30
const DAYS_OF_LONG_STATE = 182
const MOST_GROWTH = 1.3
const LIVE_PINGS = 45_000
const PINGS_A_SECOND = 1500
const PARTITIONS = 4
const TICK_MS = 20
const TICKS = (LIVE_PINGS / PINGS_A_SECOND) * (1000 / TICK_MS)
const TARGET_SECONDS = 2
/** A process that takes less of a core than this has finished its backlog's files and compactions. */
const IDLE_SHARE = 0.15

interface Workload {
  readonly pings: BenchCorpus
  readonly history: readonly string[]
  readonly live: readonly Buffer[]
}

/** The days from `first` up to `until` are its history. */
function workloadOf(pings: BenchCorpus, first: number, until: number): Workload {
  const files = filesUnder(pings.pings).map((file) => join(pings.pings, file))
  const later = files.slice(until).flatMap((file) => readFileSync(file, 'utf8').trimEnd().split('\n'))
  if (later.length < LIVE_PINGS) throw new Error(`the corpus has only ${later.length} pings after day ${until}`)
  return {
    pings,
    history: files.slice(first, until),
    live: later.slice(0, LIVE_PINGS).map((line) => Buffer.from(line)),
  }
}

async function until(isDone: () => boolean | Promise<boolean>, everyMs: number): Promise<void> {
  for (const giveUpAt = Date.now() + 1_200_000; !(await isDone()); await sleep(everyMs)) {
    if (Date.now() > giveUpAt) throw new Error('a contender has stopped making progress')
  }
}

/** The CPU time of a process that has fallen idle. */
async function cpuOnceIdle(pid: number): Promise<number> {
  for (;;) {
    const before = cpuSecondsOf(pid)
    await sleep(3000)
    // NaN, once the process has ended, counts as idle, and what waits for it next then fails.
    if (!(cpuSecondsOf(pid) - before >= 3 * IDLE_SHARE)) return cpuSecondsOf(pid)
  }
}

/** Sends each tick's share of the pings when it is due, with whatever `extra` adds. */
async function feed(app: App, { live }: Workload, started: number, extra: (tick: number) => object[]): Promise<void> {
  const perTick = LIVE_PINGS / TICKS
  for (let tick = 0; tick < TICKS; await sleep(TICK_MS)) {
    const pings = []
    for (; tick < TICKS && tick * TICK_MS <= performance.now() - started; tick++) {
      pings.push(...live.slice(tick * perTick, (tick + 1) * perTick), ...extra(tick))
    }
    await app.send(pings)
  }
}

/** Each tick adds a probe: a new client with a version of its own, and so a churn row of its own. */
async function onPingmill(app: App, workload: Workload): Promise<{ micros: number; p99: number }> {
  const instance = app.start({ flags: [...tableFlags(workload.pings), '--partitions', PARTITIONS, '--no-train'] })
  await until(async () => (await instance.get('/api/status')).read === app.sent, 1000)
  const { watermark } = await instance.get('/api/status')
  const before = await cpuOnceIdle(instance.child.pid)
  const reader = new Reader(app.cluster, await endsOf(app.cluster, numbered(app.names.table('churn'), PARTITIONS)))
  const started = performance.now()
  const delays = new Map<number, number>()
  const watch = async (): Promise<boolean> => {
    for (const { key } of (await reader.poll()).flatMap(({ records }) => records)) {
      const tick = Number(/"probe-(\d+)"/.exec(String(key))?.[1] ?? -1)
      // From when it was due, so that a sender which falls behind hides no delay.
      if (tick >= 0 && !delays.has(tick)) delays.set(tick, performance.now() - started - tick * TICK_MS)
    }
    return delays.size === TICKS
  }
  const probe = (tick: number): object[] => [mainPing(watermark, { client: `probe-${tick}`, version: `probe-${tick}` })]
  await Promise.all([until(watch, 0), feed(app, workload, started, probe)])
  const micros = (1e6 * (cpuSecondsOf(instance.child.pid) - before)) / (LIVE_PINGS + TICKS)
  return { micros, p99: [...delays.values()].sort((a, b) => a - b)[Math.ceil(0.99 * TICKS) - 1] / 1000 }
}

async function onStreams(app: App, workload: Workload, classPath: string): Promise<number> {
  const counts = [app.sent, app.sent + LIVE_PINGS].map(String)
  const args = [
    '-XX:+UseParallelGC',
    '-cp',
    classPath,
    'StreamsPeer',
    String(app.brokers),
    app.topic,
    counts[1],
    workFolder(),
    ...counts,
  ]
  const peer = spawn('java', args, { stdio: ['ignore', 'pipe', 'pipe'] })
  let printed = ''
  for (const stream of [peer.stdout, peer.stderr]) stream.on('data', (text) => (printed += text))
  const reaching = (count: string): Promise<void> =>
    until(() => {
      if (/Exception/.test(printed) || peer.exitCode !== null) throw new Error(`Kafka Streams failed:\n${printed}`)
      return printed.includes(`reached ${count}`)
    }, 100)
  const kill = (): boolean => peer.kill('SIGKILL')
  const ended = once(peer, 'exit')
  process.once('exit', kill)
  try {
    await reaching(counts[0])
    const before = await cpuOnceIdle(peer.pid)
    await Promise.all([reaching(counts[1]), feed(app, workload, performance.now(), () => [])])
    return (1e6 * (cpuSecondsOf(peer.pid) - before)) / LIVE_PINGS
  } finally {
    kill()
    await ended
  }
}

/** Runs a contender on a topic of its own, which holds the workload's history. */
type Race = <Result>(
  workload: Workload,
  contender: (app: App, workload: Workload) => Promise<Result>,
) => Promise<Result>

async function withBroker(use: (race: Race) => Promise<void>): Promise<void> {
  const missing = missingJava() ?? (hasPython('confluent_kafka') ? undefined : 'pip install confluent-kafka')
  if (missing || process.platform !== 'linux') return console.log(`  skipped: ${missing ?? 'it reads /proc'}`)
  console.log(`  ${LIVE_PINGS} slim pings at ${PINGS_A_SECOND} a second; CPU time leaves the broker out`)
  const kafka = await startBrokers({ folder: workFolder() })
  const race: Race = async (workload, contender) => {
    const app = await App.create(kafka.brokers, { inputs: PARTITIONS })
    try {
      app.sent = await otherClient('produce', String(kafka.brokers), app.topic, 'none', ...workload.history)
      return await contender(app, workload)
    } finally {
      await app.stopInstances()
      // Or the broker would compact these topics during the next contender's run.
      const topics = [...(await partitionCounts(app.cluster)).keys()].filter((name) => !name.startsWith('__'))
      await deleteTopics(app.cluster, topics)
      await app.close()
    }
  }
  await use(race).finally(() => kafka.stop())
}

export function live({ runs }: BenchOptions): Promise<void> {
  return withBroker(async (race) => {
    const workload = workloadOf(await corpus('slim'), 0, DAYS_OF_STATE)
    const classPath = await buildPeer()
    const [ours, theirs] = [[], []]
    for (let run = 0; run < runs; run++) {
      ours.push(await race(workload, onPingmill))
      theirs.push(await race(workload, (app) => onStreams(app, workload, classPath)))
    }
    const [micros, p99] = ['micros', 'p99'].map((figure) => median(ours.map((each) => each[figure])))
    const ratio = median(theirs) / micros
    console.log(
      `  on ${DAYS_OF_STATE} days of state a ping takes ${micros.toFixed(0)} µs of CPU, and in Kafka Streams ${median(theirs).toFixed(0)} µs`,
    )
    reportTarget(`${ratio.toFixed(2)} times as cheap as Kafka Streams`, '1', ratio >= 1)
    reportTarget(`99% are visible within ${p99.toFixed(2)} s`, `${TARGET_SECONDS} s`, p99 <= TARGET_SECONDS)
  })
}

/** The same pings, after the last 30 days of a history and after all its 26 weeks. */
export function halfYear({ runs }: BenchOptions): Promise<void> {
  return withBroker(async (race) => {
    const pings = await corpus('half-year')
    const workloads = [DAYS_OF_LONG_STATE - DAYS_OF_STATE, 0].map((first) =>
      workloadOf(pings, first, DAYS_OF_LONG_STATE),
    )
    const costs: number[][] = [[], []]
    for (let run = 0; run < runs; run++)
      for (const [at, workload] of workloads.entries()) costs[at].push((await race(workload, onPingmill)).micros)
    const [short, long] = costs.map(median)
    console.log(
      `  a ping takes ${short.toFixed(0)} µs of CPU on 30 days of state, and ${long.toFixed(0)} µs on 26 weeks`,
    )
    reportTarget(`${(long / short).toFixed(2)} times the cost`, `at most ${MOST_GROWTH}`, long / short <= MOST_GROWTH)
  })
}
