// How long a ping takes from the ping topic to a read-committed consumer of `<app>.churn`, under a steady load.
import { setTimeout as sleep } from 'node:timers/promises'
import { missingJava } from '../scripts/servers/java.js'
import { generateLines } from '../src/apps/generate/generate.js'
import { numbered } from '../src/kafka-client/admin.js'
import { Reader } from '../src/kafka-client/reader.js'
import { DEFAULT_PARTITIONS } from '../src/runtime/kafka/topics.js'
import { App } from '../test/kafka/support/app.js'
import { startBrokers } from '../test/support/kafka.js'
import { mainPing } from '../test/support/main-pings.js'
import { workFolder } from './file-runs.js'
import { reportTarget } from './measure.js'

const PINGS_A_SECOND = 1000
const WARM_UP_SECONDS = 10
const SECONDS = 60
const TICK_MS = 10
const TARGET_SECONDS = 2

/** One ping of each tick is a probe: a new client with a version of its own, and so a churn row of its own. */
export async function latency(): Promise<void> {
  const missing = missingJava()
  if (missing) return console.log(`  skipped: ${missing}`)
  const ticks = ((WARM_UP_SECONDS + SECONDS) * 1000) / TICK_MS
  const perTick = (PINGS_A_SECOND * TICK_MS) / 1000 - 1
  const load: Buffer[] = []
  for (const line of generateLines({ clients: 30_000 })) if (load.push(line) === ticks * perTick) break

  const kafka = await startBrokers({ folder: workFolder() })
  const app = await App.create(kafka.brokers, {
    inputs: DEFAULT_PARTITIONS,
    flags: ['--partitions', DEFAULT_PARTITIONS],
  })
  try {
    await app.start().ready()
    const started = performance.now()
    const delays = new Map<number, number>()
    const watch = async (): Promise<void> => {
      const starts = numbered(app.names.table('churn'), DEFAULT_PARTITIONS).map((at) => ({ ...at, offset: 0 }))
      const reader = new Reader(app.cluster, starts)
      while (delays.size < ticks) {
        if (performance.now() - started > 3 * ticks * TICK_MS)
          throw new Error(`${ticks - delays.size} probes never showed`)
        for (const { key } of (await reader.poll()).flatMap(({ records }) => records)) {
          const tick = Number(/"probe-(\d+)"/.exec(String(key))?.[1] ?? -1)
          // From when it was due, so that a sender which falls behind hides no delay.
          if (tick >= 0 && !delays.has(tick)) delays.set(tick, performance.now() - started - tick * TICK_MS)
        }
      }
    }
    const feed = async (): Promise<void> => {
      for (let tick = 0; tick < ticks; await sleep(TICK_MS)) {
        const pings = []
        for (; tick < ticks && tick * TICK_MS <= performance.now() - started; tick++) {
          const probe = mainPing('2017-01-02', { client: `probe-${tick}`, version: `probe-${tick}` })
          pings.push(...load.slice(tick * perTick, (tick + 1) * perTick), probe)
        }
        await app.send(pings)
      }
    }
    await Promise.all([watch(), feed()])

    const measured = [...delays].filter(([tick]) => tick * TICK_MS >= WARM_UP_SECONDS * 1000)
    const sorted = measured.map(([, ms]) => ms / 1000).sort((a, b) => a - b)
    const percentile = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1]
    console.log(
      `  ${PINGS_A_SECOND} generated slim pings a second for ${SECONDS} s, after ${WARM_UP_SECONDS} s of warm-up`,
    )
    console.log(
      `  ${sorted.length} probes: median ${percentile(0.5).toFixed(2)} s, slowest ${percentile(1).toFixed(2)} s`,
    )
    const p99 = percentile(0.99)
    reportTarget(`99th percentile ${p99.toFixed(2)} s`, `${TARGET_SECONDS} s`, p99 <= TARGET_SECONDS)
  } finally {
    await app.close()
    await kafka.stop()
  }
}
