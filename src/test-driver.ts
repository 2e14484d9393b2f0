import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, sep } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { isWindowed } from './api/table.js'
import type { Topology } from './api/topology.js'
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
}

interface Parts {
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

/** Runs topologies on the tasks that every runtime runs, with a manual clock and no broker. */
export class TestDriver {
  readonly #parts: Parts
  #now: number

  private constructor(parts: Parts, now: number) {
    this.#parts = parts
    this.#now = now
  }

  static async start(
    topology: Topology | readonly Topology[],
    { now, retention, history = 0 }: TestDriverOptions,
  ): Promise<TestDriver> {
    const [{ EmbeddedRuntime }, { validateTopology }, { openDestinations }, { StoreLedger }, { SinkTask }] =
      await Promise.all([
        import('./runtime/embedded/runtime.js'),
        import('./engine/validate.js'),
        import('./sinks/destination.js'),
        import('./sinks/ledger.js'),
        import('./tasks/sink-task.js'),
      ])
    const topologies = [topology].flat()
    for (const [at, each] of topologies.entries()) validateTopology(each, topologies.slice(0, at))
    const started = microsOf(now)
    const folder = mkdtempSync(join(tmpdir(), 'pingmill-driver-'))
    // The driver throws for every other problem.
    const problems = new Problems((_level, message, details) => {
      if (details?.problem === 'row-left-out') process.emitWarning(message, 'PingmillWarning')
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
    })
    return new TestDriver({ folder, runtime, sink }, started)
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
    const [error] = (await runtime.commit(await runtime.decode([raw], this.#now))).described
    if (error) throw new PingmillError(error)
  }

  /** Moves the clock, and with it the watermark: windows close and are written, and those past retention expire. */
  async advanceTo(time: string | Date): Promise<void> {
    const { runtime } = this.#parts
    if (microsOf(time) < this.#now) throw new PingmillError(`the clock cannot go back to ${JSON.stringify(time)}`)
    this.#now = microsOf(time)
    if (runtime.progress.latest !== NEVER) await runtime.advanceWatermark(this.#now)
    await runtime.seal(await this.#write(runtime.lateBefore))
    while (await runtime.sweep());
  }

  /** A table's running rows, each with its `day` or `week`, its key and its value in one object. */
  async rows(name: string): Promise<Record<string, unknown>[]> {
    for (const { tables, period } of this.#parts.runtime.topologies) {
      const table = tables.find((candidate) => candidate.name === name)
      if (!table) continue
      return this.#parts.runtime.tables
        .rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
        .map(({ window, key, value }) => ({
          ...(isWindowed(table) && { [period.unit]: period.nameOf(window) }),
          ...key,
          ...JSON.parse(jsonText(value)),
        }))
        .toArray()
    }
    throw new PingmillError(`no topology has a table named ${name}`)
  }

  /** The files of the closed windows by path: text, unzipped if need be, or the bytes of a Parquet file. */
  async files(): Promise<Record<string, string | Buffer>> {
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
    await this.#parts.runtime.close()
    rmSync(this.#parts.folder, { recursive: true, force: true })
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
