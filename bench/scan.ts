// How near decoding comes to just reading the same bytes. Both run in this process, on one thread.
import { closeSync, openSync, readSync } from 'node:fs'
import { DEFAULT_LIMITS } from '../src/decode/records.js'
import { READ_BYTES } from '../src/decode/scanner.js'
import { findInputs, type Input, readInputs } from '../src/sources/files/read-inputs.js'
import { builtInTopologies } from '../topologies/index.js'
import { corpus, describe } from './corpus.js'
import { type BenchOptions, type Measurement, sideBySide } from './measure.js'

function readOnly(inputs: readonly Input[]): void {
  const buffer = Buffer.allocUnsafe(READ_BYTES)
  for (const { path } of inputs) {
    const descriptor = openSync(path, 'r')
    while (readSync(descriptor, buffer) > 0);
    closeSync(descriptor)
  }
}

async function decode(inputs: readonly Input[], expectedRecords: number): Promise<void> {
  let records = 0
  for await (const batch of readInputs(inputs, {
    projections: builtInTopologies(),
    limits: DEFAULT_LIMITS,
    threads: 1,
  })) {
    records += batch.pings.length
  }
  if (records !== expectedRecords) throw new Error(`decoded ${records} pings of ${expectedRecords}`)
}

async function timed(work: () => unknown): Promise<Measurement> {
  const [started, cpuBefore] = [performance.now(), process.cpuUsage()]
  await work()
  const { user, system } = process.cpuUsage(cpuBefore)
  return { seconds: (performance.now() - started) / 1000, cpuSeconds: (user + system) / 1e6, peakBytes: Number.NaN }
}

export async function scan(options: BenchOptions): Promise<void> {
  for (const name of ['full', 'slim'] as const) {
    const pings = await corpus(name)
    const inputs = findInputs([pings.pings])
    console.log(`  ${describe(pings)}`)
    readOnly(inputs)
    const contenders = {
      read: () => timed(() => readOnly(inputs)),
      'read and decode': () => timed(() => decode(inputs, pings.records)),
    }
    const { read, 'read and decode': both } = await sideBySide(contenders, options)
    const rate = ({ seconds }: Measurement): string => `${(pings.bytes / seconds / 1e9).toFixed(1)} GB/s`
    const ratio = (both.seconds / read.seconds).toFixed(1)
    console.log(`  decoding runs at ${rate(both)} and reading alone at ${rate(read)}: ${ratio} times as long`)
  }
}
