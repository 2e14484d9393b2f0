// `backup` and `restore` of the slim corpus's state beside the `run` that made it, in both runtimes.
import { join } from 'node:path'
import { missingJava } from '../scripts/servers/java.js'
import { startBrokers } from '../test/support/kafka.js'
import { tableDigests } from '../test/support/outputs.js'
import { type BenchCorpus, corpus, describe, tableFlags } from './corpus.js'
import { FileRuns, workFolder } from './file-runs.js'
import { type BenchOptions, type Measurement, measurePingmill, reportTarget, sideBySide } from './measure.js'

type Steps = Record<string, () => Promise<Measurement>>

export async function backup(options: BenchOptions, given?: BenchCorpus): Promise<void> {
  const pings = given ?? (await corpus('slim'))
  const missing = missingJava()
  console.log(`  ${describe(pings)}; ${missing ? `Kafka is skipped: ${missing}` : 'CPU time leaves the broker out'}`)
  const kafka = missing ? undefined : await startBrokers({ folder: workFolder() })
  const runs = new FileRuns(pings)

  // Each round has a folder and an application of its own, and each step goes on from the one before.
  let [folder, round] = ['', 0]
  const at = (name: string): string => join(folder, name)
  const application = (): string[] => ['--brokers', String(kafka?.brokers), '--app-id', `bench-${round}`]

  /** What a restore leaves to the first start is measured too, and that start must write the files of the run. */
  const firstStart = async (state: string, more: readonly string[] = []): Promise<Measurement> => {
    const places = ['--state', at(state), '--out', at(`${state}-out`), '--port', '0', '--no-train']
    const measurement = await measurePingmill(['serve', '--until-caught-up', ...places, ...tableFlags(pings), ...more])
    if (JSON.stringify(tableDigests(at(`${state}-out`))) !== JSON.stringify(tableDigests(at('out'))))
      throw new Error(`the files of ${state} differ from those of the run`)
    return measurement
  }
  const embedded: Steps = {
    run: () => {
      folder = workFolder()
      round++
      return runs.runInto(folder)
    },
    backup: () => measurePingmill(['backup', '--state', at('state'), '--to', at('backup')]),
    restore: () => measurePingmill(['restore', at('backup'), '--state', at('restored')]),
    '  its first start': () => firstStart('restored'),
  }
  const onKafka: Steps = {
    'restore on Kafka': () => measurePingmill(['restore', at('backup'), ...application()]),
    '  its first instance': () => firstStart('instance', application()),
    'backup on Kafka': () => measurePingmill(['backup', ...application(), '--to', at('kafka-backup')]),
    'restore of that': () => measurePingmill(['restore', at('kafka-backup'), '--state', at('moved')]),
    '  the start after it': () => firstStart('moved'),
  }
  try {
    const { run, ...others } = await sideBySide({ ...embedded, ...(kafka && onKafka) }, options)
    for (const [name, { seconds }] of Object.entries(others).filter(([name]) => !name.startsWith(' '))) {
      const ratio = run.seconds / seconds
      reportTarget(`${name} is ${ratio.toFixed(2)} times as fast as run`, '1', ratio > 1)
    }
    console.log('  each first start wrote the files of run, into an empty folder')
  } finally {
    await kafka?.stop()
  }
}
