// `npm run bench` runs every benchmark; `npm run bench -- NAME... --runs N` picks some.
import { availableParallelism, cpus } from 'node:os'
import { Argument, Command, InvalidArgumentError } from 'commander'
import { CORPUS_ORIGIN } from './corpus.js'
import type { BenchOptions } from './measure.js'

/** Each prints its own figures, says so if it skips a peer, and throws if a result is wrong. */
const BENCHMARKS: Record<string, (options: BenchOptions) => Promise<void>> = {
  startup: async (options) => (await import('./files.js')).startup(options),
  full: async (options) => (await import('./files.js')).full(options),
  'all-tables': async (options) => (await import('./files.js')).allTables(options),
  slim: async (options) => (await import('./files.js')).slim(options),
  'one-more-day': async (options) => (await import('./files.js')).oneMoreDay(options),
  scan: async (options) => (await import('./scan.js')).scan(options),
  gzip: async (options) => (await import('./files.js')).gzip(options),
  threads: async (options) => (await import('./files.js')).threads(options),
  tenfold: async (options) => (await import('./files.js')).tenfold(options),
  'kafka-full': async (options) => (await import('./kafka.js')).backlog('full', options),
  'kafka-slim': async (options) => (await import('./kafka.js')).backlog('slim', options),
  'kafka-threads': async (options) => (await import('./kafka.js')).threads(options),
  'kafka-client': async (options) => (await import('./kafka-client.js')).client(options),
  backup: async (options) => (await import('./backup.js')).backup(options),
  live: async (options) => (await import('./live.js')).live(options),
  'live-half-year': async (options) => (await import('./live.js')).halfYear(options),
  als: async (options) => (await import('./als.js')).als(options),
  collector: async () => (await import('./collector.js')).collector(),
}

function parseRuns(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Give a whole number above 0.')
}

const command = new Command('npm run bench --')
  .addArgument(new Argument('[names...]', 'the benchmarks to run; all without any').choices(Object.keys(BENCHMARKS)))
  .option('--runs <count>', 'how many times to run each contender', parseRuns, 3)
  .parse()
const options = command.opts<BenchOptions>()

// Exiting, unlike dying of the signal, removes the work folders.
process.on('SIGINT', () => process.exit(130))
console.log(`${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.version}; median of ${options.runs}`)
console.log(`Corpora: ${CORPUS_ORIGIN}`)
for (const name of command.args.length > 0 ? command.args : Object.keys(BENCHMARKS)) {
  console.log(`\n${name}`)
  try {
    await BENCHMARKS[name](options)
  } catch (error) {
    console.log(`  FAILED: ${error instanceof Error ? error.message : error}`)
    process.exitCode = 1
  }
}
