import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { packageFile } from '../src/util/files.js'
import { hasPython, python } from '../test/support/python.js'
import { differences } from '../test/support/reference.js'
import { type BenchCorpus, CACHE, MIN_INSTALLS, tableFlags } from './corpus.js'
import { type Measurement, measure, measurePingmill } from './measure.js'

// Beside the corpora, because the temporary folder may be in memory, where fsync is free.
const work = join(CACHE, `work-${process.pid}`)
process.on('exit', () => rmSync(work, { recursive: true, force: true }))

/** A new empty folder on a real disk, removed when the benchmarks end. */
export function workFolder(): string {
  mkdirSync(work, { recursive: true })
  return mkdtempSync(join(work, 'run-'))
}

/** Runs of pingmill and of DuckDB that must all give the same tables. */
export class FileRuns {
  readonly hasPeer = hasPython('duckdb', 'pyarrow')
  readonly #corpus: BenchCorpus
  readonly #ownTables: string[] = []
  #peerTables: string | undefined

  constructor(corpus: BenchCorpus) {
    this.#corpus = corpus
    if (!this.hasPeer) console.log('  DuckDB is skipped, and the tables go unchecked: pip install duckdb pyarrow')
  }

  /** `run --state` into `folder`/state and `folder`/out, which is not checked. */
  runInto(folder: string, flags: readonly string[] = []): Promise<Measurement> {
    const places = ['--state', join(folder, 'state'), '--out', join(folder, 'out')]
    return measurePingmill(['run', this.#corpus.pings, ...places, ...tableFlags(this.#corpus), ...flags])
  }

  async pingmill(flags: readonly string[] = [], folder = workFolder()): Promise<Measurement> {
    const measurement = await this.runInto(folder, flags)
    rmSync(join(folder, 'state'), { recursive: true })
    this.#ownTables.push(join(folder, 'out'))
    return measurement
  }

  async duckdb(): Promise<Measurement> {
    // The interpreter itself, since the time of a version manager's wrapper is not DuckDB's.
    const interpreter = (await python('-c', 'import sys; print(sys.executable)')).trim()
    const { pings, amo, releases } = this.#corpus
    this.#peerTables = workFolder()
    const script = packageFile('bench/peers/duckdb_tables.py')
    return measure(interpreter, [script, pings, this.#peerTables, amo, releases, String(MIN_INSTALLS)])
  }

  /** Throws unless every run of pingmill wrote DuckDB's tables. Equal manifests mean equal files. */
  async check(): Promise<void> {
    if (!this.hasPeer) return
    if (!this.#peerTables) await this.duckdb()
    const distinct = new Map(this.#ownTables.map((out) => [readFileSync(join(out, 'manifest.json'), 'utf8'), out]))
    for (const out of distinct.values()) {
      const found = await differences({ file: this.#peerTables }, out)
      if (found) throw new Error(`the tables differ from DuckDB's:\n${found}`)
    }
    console.log(`  the tables of the ${this.#corpus.name} corpus equal DuckDB's in every run`)
  }
}
