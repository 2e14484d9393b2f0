import { createHash } from 'node:crypto'
import {
  createReadStream,
  createWriteStream,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'
import { generate } from '../src/apps/generate/generate.js'
import { packageFile } from '../src/util/files.js'
import { python } from '../test/support/python.js'

export interface BenchCorpus {
  readonly name: string
  /** A folder with a file for each submission day. */
  readonly pings: string
  readonly amo: string
  readonly releases: string
  readonly records: number
  /** Before any compression. */
  readonly bytes: number
}

export const DAYS = 35

const SHAPES = {
  full: { clients: 700, days: DAYS, size: 'full' },
  slim: { clients: 30_000, days: DAYS, size: 'slim' },
  tenfold: { clients: 300_000, days: DAYS, size: 'slim' },
  'half-year': { clients: 10_000, days: 200, size: 'slim' },
} as const

export const MIN_INSTALLS = 50
export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'pingmill', 'corpora')

const realData = process.env.PINGMILL_REAL_DATA
export const CORPUS_ORIGIN = realData
  ? 'real payloads and add-on rates, from PINGMILL_REAL_DATA'
  : "generate's made-up payloads; set PINGMILL_REAL_DATA for real ones"

/** A corpus is made anew when the code that makes it changes. */
function makerVersion(): string {
  const sources = realData
    ? ['bench/make_corpus.py', 'bench/population.py']
    : readdirSync(packageFile('src/apps/generate')).map((name) => `src/apps/generate/${name}`)
  const hash = createHash('sha256')
  for (const path of sources) hash.update(readFileSync(packageFile(path)))
  return hash.digest('hex').slice(0, 8)
}

/** Only a finished folder takes its name, so a stopped benchmark leaves no short corpus. */
async function cached(name: string, make: (folder: string) => Promise<void>): Promise<string> {
  const folder = join(CACHE, `${name}-${realData ? 'real' : 'generated'}-${makerVersion()}`)
  if (existsSync(folder)) return folder
  console.error(`Making the ${name} corpus in ${folder}`)
  const unfinished = `${folder}.${process.pid}.unfinished`
  mkdirSync(unfinished, { recursive: true })
  try {
    await make(unfinished)
    if (!existsSync(folder)) renameSync(unfinished, folder)
  } finally {
    rmSync(unfinished, { recursive: true, force: true })
  }
  return folder
}

export async function corpus(name: keyof typeof SHAPES): Promise<BenchCorpus> {
  const { clients, days, size } = SHAPES[name]
  const folder = await cached(name, async (into) => {
    const flags = ['--clients', clients, '--days', days, '--size', size]
    const records = realData
      ? await python(packageFile('bench/make_corpus.py'), realData, into, ...flags)
      : (await generate(into, { clients, days, size })).lines
    writeFileSync(join(into, 'records'), String(records))
  })
  const pings = join(folder, 'pings')
  return {
    name,
    pings,
    amo: join(folder, 'amo.json'),
    releases: realData ? join(realData, 'product-details') : join(folder, 'releases'),
    records: Number(readFileSync(join(folder, 'records'), 'utf8')),
    bytes: readdirSync(pings).reduce((sum, file) => sum + statSync(join(pings, file)).size, 0),
  }
}

export async function gzipped(plain: BenchCorpus): Promise<BenchCorpus> {
  const name = `${plain.name}-gzipped`
  const pings = await cached(name, async (into) => {
    for (const file of readdirSync(plain.pings)) {
      await pipeline(
        createReadStream(join(plain.pings, file)),
        createGzip(),
        createWriteStream(join(into, `${file}.gz`)),
      )
    }
  })
  return { ...plain, name, pings }
}

/** The flags that `run`, `serve` and `replay` need to make the same tables as the peers. */
export function tableFlags({ amo, releases }: BenchCorpus): string[] {
  return [
    '--tables',
    'churn,top-addons,addon-aggregates,android-clients',
    '--amo',
    amo,
    '--releases',
    releases,
    '--min-installs',
    String(MIN_INSTALLS),
  ]
}

export function describe({ name, records, bytes }: BenchCorpus): string {
  return `${name} corpus: ${records.toLocaleString('en-US')} pings, ${(bytes / 1e9).toFixed(2)} GB`
}
