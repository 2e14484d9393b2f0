import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { packageFile } from '../src/util/files.js'

export interface BenchOptions {
  /** How many times to run each contender. */
  readonly runs: number
}

/** Of a whole process. CPU time and memory come from Linux's /proc, and are NaN elsewhere. */
export interface Measurement {
  readonly seconds: number
  readonly cpuSeconds: number
  readonly peakBytes: number
  /** The CPU time of the thread that took most. */
  readonly busiestSeconds: number
}

const MEMORY_POLL_MS = 20
const THREAD_POLL_MS = 100
const CLOCK_TICKS = 100

function fromProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8')
  } catch {
    return ''
  }
}

/** The sum of the user and system times that start at a field of /proc/PID/stat, counted from the one after the name. */
function secondsInStat(pid: number | string, field: number): number {
  const fields = fromProc(`${pid}/stat`).split(') ').at(-1)?.split(' ') ?? []
  return (Number(fields[field]) + Number(fields[field + 1])) / CLOCK_TICKS
}

const cpuSecondsOfEndedChildren = (): number => secondsInStat('self', 13)
export const cpuSecondsOf = (pid: number): number => secondsInStat(pid, 11)

/** Zero once the process has ended. */
function busiestThreadOf(pid: number): number {
  try {
    return Math.max(...readdirSync(`/proc/${pid}/task`).map((task) => secondsInStat(`${pid}/task/${task}`, 11) || 0))
  } catch {
    return 0
  }
}

/** Runs a command to its end. It throws if the command fails. */
export async function measure(command: string, args: readonly string[]): Promise<Measurement> {
  // Or this process's fsync would wait for what the one before it left unwritten.
  spawnSync('sync')
  const [cpuBefore, started] = [cpuSecondsOfEndedChildren(), performance.now()]
  const child = spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe'] })
  let [complaints, peakBytes] = ['', Number.NaN]
  child.stderr.on('data', (text) => (complaints += text))
  const polling = setInterval(() => {
    peakBytes = 1024 * Number(/VmHWM:\s*(\d+)/.exec(fromProc(`${child.pid}/status`))?.[1]) || peakBytes
  }, MEMORY_POLL_MS)
  let busiestSeconds = 0
  const watching = setInterval(() => {
    busiestSeconds = Math.max(busiestSeconds, busiestThreadOf(child.pid))
  }, THREAD_POLL_MS)
  const [status, signal] = await once(child, 'close').finally(() => [polling, watching].map(clearInterval))
  const seconds = (performance.now() - started) / 1000
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${status ?? signal}\n${complaints}`)
  return { seconds, cpuSeconds: cpuSecondsOfEndedChildren() - cpuBefore, peakBytes, busiestSeconds }
}

export function measurePingmill(args: readonly string[]): Promise<Measurement> {
  return measure(process.execPath, [packageFile('dist/cli.cjs'), ...args])
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

/** Runs the contenders in turn, so that a change in the machine's speed touches all. Prints and gives the medians. */
export async function sideBySide<Name extends string>(
  contenders: Record<Name, () => Promise<Measurement>>,
  { runs }: BenchOptions,
): Promise<Record<Name, Measurement>> {
  const taken = new Map((Object.keys(contenders) as Name[]).map((name) => [name, [] as Measurement[]]))
  for (let run = 0; run < runs; run++) for (const [name, each] of taken) each.push(await contenders[name]())
  const results = {} as Record<Name, Measurement>
  for (const [name, each] of taken) {
    const times = each.map(({ seconds }) => seconds)
    const cpuSeconds = median(each.map((one) => one.cpuSeconds))
    const peakBytes = Math.max(...each.map((one) => one.peakBytes))
    const busiestSeconds = median(each.map((one) => one.busiestSeconds))
    results[name] = { seconds: median(times), cpuSeconds, peakBytes, busiestSeconds }
    const columns = [
      name.padEnd(22),
      `${median(times).toFixed(3).padStart(8)} s (${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)})`,
      Number.isNaN(cpuSeconds) ? '' : `${cpuSeconds.toFixed(2).padStart(7)} s CPU`,
      Number.isNaN(peakBytes) ? '' : `${(peakBytes / 1e6).toFixed(0).padStart(6)} MB peak`,
    ]
    console.log(`  ${columns.join('  ').trimEnd()}`)
  }
  return results
}

export function reportTarget(finding: string, target: string, isMet: boolean): void {
  console.log(`  ${finding}; the target of ${target} is ${isMet ? 'met' : 'MISSED'}`)
}

/** Two cores cannot show what eight threads gain, but the work of the busiest thread bounds it. */
export async function busiestThreads(
  withThreads: (count: string) => Promise<Measurement>,
  options: BenchOptions,
): Promise<{ finding: string; ratio: number }> {
  const results = await sideBySide(
    { '--threads 1': () => withThreads('1'), '--threads 8': () => withThreads('8') },
    options,
  )
  const [one, eight] = Object.values(results).map(({ busiestSeconds }) => busiestSeconds)
  const ratio = one / eight
  return {
    ratio,
    finding: `the busiest thread takes ${one.toFixed(1)} s of CPU, then ${eight.toFixed(1)} s: ${ratio.toFixed(2)} times less`,
  }
}
