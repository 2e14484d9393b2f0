import { cpSync, linkSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { builtInTopologies } from '../topologies/index.js'
import { type BenchCorpus, corpus, DAYS, describe, gzipped } from './corpus.js'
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

const MEMORY_LIMIT = 1e9
const STARTUP_RUNS_EACH = 5

function reportMemory({ peakBytes }: Measurement): void {
  if (Number.isNaN(peakBytes)) return
  reportTarget(`pingmill peaks at ${(peakBytes / 1e6).toFixed(0)} MB`, 'under 1 GB', peakBytes < MEMORY_LIMIT)
}

async function race(
  runs: FileRuns,
  pingmill: () => Promise<Measurement>,
  options: BenchOptions,
  target?: number,
): Promise<void> {
  if (!runs.hasPeer) return reportMemory((await sideBySide({ pingmill }, options)).pingmill)
  const results = await sideBySide({ pingmill, DuckDB: () => runs.duckdb() }, options)
  await runs.check()
  const ratio = results.DuckDB.seconds / results.pingmill.seconds
  const finding = `pingmill is ${ratio.toFixed(2)} times as fast`
  if (target) reportTarget(finding, String(target), ratio >= target)
  else console.log(`  ${finding}`)
  reportMemory(results.pingmill)
}

async function raceFromNothing(pings: BenchCorpus, options: BenchOptions, target?: number): Promise<void> {
  console.log(`  run --state on the ${describe(pings)}`)
  const runs = new FileRuns(pings)
  await race(runs, () => runs.pingmill(), options, target)
}

export async function full(options: BenchOptions): Promise<void> {
  await raceFromNothing(await corpus('full'), options, 2.5)
}

export async function slim(options: BenchOptions): Promise<void> {
  await raceFromNothing(await corpus('slim'), options, 1)
}

/** What the usage tables add to the four topologies that the peers compute. */
export async function allTables(options: BenchOptions): Promise<void> {
  const pings = await corpus('slim')
  console.log(`  run --state on the ${describe(pings)}`)
  const runs = new FileRuns(pings)
  const every = [
    '--tables',
    builtInTopologies()
      .map(({ name }) => name)
      .join(),
  ]
  const results = await sideBySide({ four: () => runs.pingmill(), all: () => runs.pingmill(every) }, options)
  await runs.check()
  const ratio = results.all.seconds / results.four.seconds
  reportTarget(`with every table it takes ${ratio.toFixed(2)} times as long`, 'at most 1.6', ratio <= 1.6)
  reportMemory(results.all)
}

export async function gzip(options: BenchOptions): Promise<void> {
  await raceFromNothing(await gzipped(await corpus('full')), options)
}

/** The day is the last on which clients browse; the files after it hold only a trickle of late uploads. */
export async function oneMoreDay(options: BenchOptions): Promise<void> {
  const whole = await corpus('slim')
  console.log(`  day ${DAYS} of the slim corpus into the state of the days before it; DuckDB reads all ${DAYS}`)
  const [pings, before] = [workFolder(), workFolder()]
  const runs = new FileRuns({ ...whole, pings })
  const files = readdirSync(whole.pings).sort().slice(0, DAYS)
  const arrive = (file: string): void => linkSync(join(whole.pings, file), join(pings, file))
  files.slice(0, -1).forEach(arrive)
  await runs.runInto(before)
  files.slice(-1).forEach(arrive)

  function resume(): Promise<Measurement> {
    const folder = workFolder()
    cpSync(before, folder, { recursive: true })
    return runs.pingmill([], folder)
  }
  await race(runs, resume, options, 5)
}

export async function threads(options: BenchOptions): Promise<void> {
  const pings = await corpus('slim')
  console.log(`  run --state on the ${describe(pings)}`)
  const runs = new FileRuns(pings)
  const { finding, ratio } = await busiestThreads((count) => runs.pingmill(['--threads', count]), options)
  await runs.check()
  reportTarget(finding, '3', ratio >= 3)
}

export async function tenfold(options: BenchOptions): Promise<void> {
  const [small, large] = [await corpus('slim'), await corpus('tenfold')]
  console.log(`  run --state on the ${describe(small)}, and the ${describe(large)}`)
  const [smallRuns, largeRuns] = [new FileRuns(small), new FileRuns(large)]
  const results = await sideBySide({ slim: () => smallRuns.pingmill(), tenfold: () => largeRuns.pingmill() }, options)
  const [before, after] = [results.slim.seconds / small.records, results.tenfold.seconds / large.records]
  const finding = `a ping takes ${(1e6 * before).toFixed(1)} µs, then ${(1e6 * after).toFixed(1)} µs`
  reportTarget(finding, 'at most half as much again', after <= 1.5 * before)
  reportMemory(results.tenfold)
  await smallRuns.check()
  await largeRuns.check()
}

export async function startup({ runs }: BenchOptions): Promise<void> {
  const contenders = {
    help: () => measurePingmill(['--help']),
    'empty Node': () => measure(process.execPath, ['-e', '']),
  }
  const results = await sideBySide(contenders, { runs: runs * STARTUP_RUNS_EACH })
  const extra = 1000 * (results.help.seconds - results['empty Node'].seconds)
  reportTarget(`pingmill --help takes ${extra.toFixed(0)} ms more`, 'under 150 ms', extra < 150)
}
