import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, sep } from 'node:path'
import { gunzipSync } from 'node:zlib'
import canonicalJson from 'fast-json-stable-stringify'
import { slipsIn, unknownProperties } from './api/slips.js'
import { isWindowed, type Row, type Table } from './api/table.js'
import type { Topology } from './api/topology.js'
import type { RawRecord } from './decode/records.js'
import { type Counts, countsOf } from './engine/counts.js'
import { NEVER } from './engine/expiry.js'
import type { EmbeddedRuntime } from './runtime/embedded/runtime.js'
import { Problems } from './tasks/problems.js'
import type { SinkTask } from './tasks/sink-task.js'
import { PingmillError } from './util/errors.js'
import { jsonText } from './util/text.js'

export interface TestDriverOptions {
  /** Where the clock starts. */
  readonly now: string | Date
  /** In days. Unlimited unless given. */
  readonly retention?: number
  /** The days for which the rows of group tables outlive their window's sealing. None unless given. */
  readonly history?: number
  /** Also feeds the pings in other orders and commits, and has `rows`, `files` and `close` throw if a table differs. */
  readonly shuffle?: boolean
}

/** The pings that were accepted before the clock moved on to `until`. */
interface Stretch {
  readonly pings: RawRecord[]
  until?: Date
}

interface Parts {
  readonly options: TestDriverOptions
  readonly folder: string
  readonly runtime: EmbeddedRuntime
  readonly sink: SinkTask
}

function microsOf(time: string | Date): number {
  const millis = new Date(time).getTime()
  if (Number.isNaN(millis))
    throw new PingmillError(`${JSON.stringify(time)} is not a time; give one like 2026-01-04T12:00Z`)
  return millis * 1000
}

function flatRow({ period }: Topology, table: Table, { window, key, value }: Row): Record<string, unknown> {
  return { ...(isWindowed(table) && { [period.unit]: period.nameOf(window) }), ...key, ...JSON.parse(jsonText(value)) }
}

/** The same in every run, so that a failure can be repeated. */
function shuffled<Item>(items: readonly Item[]): Item[] {
  const rankOf = (at: number): number => Math.imul(at + 1, 0x9e3779b1)
  return [...items.keys()].sort((a, b) => rankOf(a) - rankOf(b)).map((at) => items[at])
}

const REORDERINGS: Readonly<Record<string, <Item>(pings: readonly Item[]) => Item[][]>> = {
  'backwards in one commit': (pings) => [pings.toReversed()],
  'shuffled in two commits': (pings) => [0, 1].map((half) => shuffled(pings).filter((_, at) => at % 2 === half)),
}

/** Runs topologies on the tasks that every runtime runs, with a manual clock and no broker. */
export class TestDriver {
  readonly #parts: Parts
  readonly #stretches: Stretch[] = [{ pings: [] }]
  #isCompared = true
  #now: number

  private constructor(parts: Parts, now: number) {
    this.#parts = parts
    this.#now = now
  }

  static start(topology: Topology | readonly Topology[], options: TestDriverOptions): Promise<TestDriver> {
    return TestDriver.#open([topology].flat(), options, (message) => process.emitWarning(message, 'PingmillWarning'))
  }

  static async #open(
    topologies: readonly Topology[],
    options: TestDriverOptions,
    warn: (message: string) => void,
  ): Promise<TestDriver> {
    const { now, retention, history = 0 } = options
    const [{ EmbeddedRuntime }, { validateTopology }, { openDestinations }, { StoreLedger }, { SinkTask }] =
      await Promise.all([
        import('./runtime/embedded/runtime.js'),
        import('./engine/validate.js'),
        import('./sinks/destination.js'),
        import('./sinks/ledger.js'),
        import('./tasks/sink-task.js'),
      ])
    for (const [at, each] of topologies.entries()) validateTopology(each, topologies.slice(0, at))
    for (const slip of [
      ...topologies.flatMap(slipsIn),
      ...unknownProperties(options, 'now retention history shuffle', 'TestDriver'),
    ])
      warn(slip)
    const started = microsOf(now)
    const folder = mkdtempSync(join(tmpdir(), 'pingmill-driver-'))
    // The driver throws for every other problem.
    const problems = new Problems((level, message, details) => {
      if (details ? details.problem === 'row-left-out' : level === 'warn') warn(message)
    })
    const context = { topologies, problems }
    const runtime = await EmbeddedRuntime.open({
      ...context,
      folder: join(folder, 'state'),
      retentionDays: retention,
      historyDays: history,
    })
    const destinations = await openDestinations([join(folder, 'out')])
    const sink = new SinkTask(context, runtime.progress, {
      source: runtime.tables,
      ledger: new StoreLedger(runtime.store),
      destinations,
      // A clock that stands still, so that no correction is put off.
      now: () => 0,
    })
    return new TestDriver({ options, folder, runtime, sink }, started)
  }

  /** The counts of everything sent so far. */
  get counts(): Counts {
    return countsOf(this.#parts.runtime.progress)
  }

  /**
   * Sends a record in any form. A bare ping is submitted at the clock's time; a Glean ping needs its `uri`.
   * Throws if a topology does.
   */
  async send(record: object | string, { uri, country }: { uri?: string; country?: string } = {}): Promise<void> {
    const { runtime } = this.#parts
    const bytes = Buffer.from(typeof record === 'string' ? record : JSON.stringify(record))
    const given = { ...(uri !== undefined && { uri }), ...(country !== undefined && { geo_country: country }) }
    const attributes = Object.keys(given).length > 0 ? given : undefined
    const raw = { bytes, origin: 'the test driver', time: this.#now, attributes }
    const { accepted } = runtime.progress
    const [error] = (await runtime.commit(await runtime.decode([raw], this.#now))).described
    // Which of two copies is the duplicate, and which ping is late, depends on the order by design.
    if (this.#parts.options.shuffle && runtime.progress.accepted > accepted) {
      this.#stretches.at(-1)?.pings.push(raw)
      this.#isCompared = false
    }
    if (error) throw new PingmillError(error)
  }

  /** Moves the clock, and with it the watermark: windows close and are written, and those past retention expire. */
  async advanceTo(time: string | Date): Promise<void> {
    const { runtime } = this.#parts
    if (microsOf(time) < this.#now) throw new PingmillError(`the clock cannot go back to ${JSON.stringify(time)}`)
    this.#now = microsOf(time)
    // With no retention the clock changes no table, so pings may be moved across it.
    if (this.#parts.options.retention !== undefined) {
      this.#stretches[this.#stretches.length - 1].until = new Date(time)
      this.#stretches.push({ pings: [] })
    }
    if (runtime.progress.latest !== NEVER) await runtime.advanceWatermark(this.#now)
    await runtime.seal(await this.#write(runtime.lateBefore))
    while (await runtime.sweep());
  }

  /** A table's running rows, each with its `day` or `week`, its key and its value in one object. */
  async rows(name: string): Promise<Record<string, unknown>[]> {
    await this.#compare()
    for (const topology of this.#parts.runtime.topologies) {
      const table = topology.tables.find((candidate) => candidate.name === name)
      if (!table) continue
      return this.#parts.runtime.tables
        .rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
        .map((row) => flatRow(topology, table, row))
        .toArray()
    }
    throw new PingmillError(`no topology has a table named ${name}`)
  }

  /** The files of the closed windows by path: text, unzipped if need be, or the bytes of a Parquet file. */
  async files(): Promise<Record<string, string | Buffer>> {
    await this.#compare()
    await this.#write(NEVER)
    const out = join(this.#parts.folder, 'out')
    const files: Record<string, string | Buffer> = {}
    for (const path of readdirSync(out, { recursive: true, encoding: 'utf8' }).sort()) {
      if (path === 'manifest.json' || !statSync(join(out, path)).isFile()) continue
      const bytes = readFileSync(join(out, path))
      const content = path.endsWith('.parquet') ? bytes : String(path.endsWith('.gz') ? gunzipSync(bytes) : bytes)
      files[path.replaceAll(sep, '/')] = content
    }
    return files
  }

  async close(): Promise<void> {
    try {
      await this.#compare()
    } finally {
      await this.#parts.runtime.close()
      rmSync(this.#parts.folder, { recursive: true, force: true })
    }
  }

  async #compare(): Promise<void> {
    if (this.#isCompared) return
    this.#isCompared = true
    const { runtime, options } = this.#parts
    for (const [how, commitsOf] of Object.entries(REORDERINGS)) {
      const other = await TestDriver.#open(runtime.topologies, { ...options, shuffle: false }, () => {})
      const { runtime: again } = other.#parts
      try {
        for (const { pings, until } of this.#stretches) {
          const commits = await Promise.all(commitsOf(pings).map((some) => again.decode(some, this.#now)))
          for (const batches of commits) await again.commit(batches)
          // A file that is withheld has been told of already.
          if (until) await other.advanceTo(until).catch(() => {})
        }
        const difference = await this.#differenceFrom(other)
        if (difference)
          throw new PingmillError(
            `with the pings ${how}, ${difference}; a fold must not depend on their order, and a state's schema must hold all of it`,
          )
      } finally {
        await other.close()
      }
    }
  }

  /** A deletion request that comes early keeps its client's windows from opening, so only those of both are compared. */
  async #differenceFrom(other: TestDriver): Promise<string | undefined> {
    const views = [this, other].map((driver) => driver.#parts.runtime.tables)
    for (const topology of this.#parts.runtime.topologies) {
      const listed = await Promise.all(views.map((view) => view.windows(topology)))
      for (const table of topology.tables) {
        const [own, theirs] = await Promise.all(
          views.map((view) =>
            view
              .rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
              .filter(({ window }) => !isWindowed(table) || listed.every((windows) => windows.has(window)))
              .map((row) =>
                canonicalJson(
                  flatRow(
                    topology,
                    table,
                    typeof row.value === 'object' ? row : { ...row, value: { value: row.value } },
                  ),
                ),
              )
              .toArray(),
          ),
        )
        const at = [...own, undefined].findIndex((row, place) => row !== theirs[place])
        if (at >= 0) return `table ${table.name} has ${theirs[at] ?? 'no row'} in place of ${own[at] ?? 'no row'}`
      }
    }
    return undefined
  }

  /** Writes the closed windows, and gives the time through which they are sealed. Throws if a file is withheld. */
  async #write(lateBefore: number): Promise<number> {
    const { sealedThrough, failures } = await this.#parts.sink.process({
      watermark: this.#now,
      lateBefore,
      coverage: this.#parts.runtime.coverage,
      only: 'closed',
    })
    if (failures.length > 0) throw new PingmillError(failures[0])
    return sealedThrough
  }
}
