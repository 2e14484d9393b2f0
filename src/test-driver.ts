import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, sep } from 'node:path'
import { gunzipSync } from 'node:zlib'
import type { Topology } from './api/topology.js'
import type { Decoder } from './decode/decoder.js'
import { DEFAULT_LIMITS } from './decode/records.js'
import { type Counts, countsOf } from './engine/counts.js'
import type { EmbeddedEngine } from './runtime/local/embedded-engine.js'
import { describeFailure } from './sinks/publication.js'
import type { Sink } from './sinks/sink.js'
import { PingmillError } from './util/errors.js'
import { jsonText } from './util/text.js'

export interface TestDriverOptions {
  /** Where the clock starts. */
  readonly now: string | Date
  /** In days. Unlimited unless given. */
  readonly retention?: number
}

interface Parts {
  readonly folder: string
  readonly topologies: readonly Topology[]
  readonly decoder: Decoder
  readonly engine: EmbeddedEngine
  readonly sink: Sink
}

function microsOf(time: string | Date): number {
  const millis = new Date(time).getTime()
  if (Number.isNaN(millis))
    throw new PingmillError(`${JSON.stringify(time)} is not a time; give one like 2026-01-04T12:00Z`)
  return millis * 1000
}

/** Runs topologies on the real decoder, engine and sink, with a manual clock and no broker. */
export class TestDriver {
  readonly #parts: Parts
  #now: number

  private constructor(parts: Parts, now: number) {
    this.#parts = parts
    this.#now = now
  }

  static async start(
    topology: Topology | readonly Topology[],
    { now, retention }: TestDriverOptions,
  ): Promise<TestDriver> {
    const [{ EmbeddedEngine }, { validateTopology }, { Decoder }, { openDestinations }, { StoreLedger }, { Sink }] =
      await Promise.all([
        import('./runtime/local/embedded-engine.js'),
        import('./engine/validate.js'),
        import('./decode/decoder.js'),
        import('./sinks/destination.js'),
        import('./sinks/ledger.js'),
        import('./sinks/sink.js'),
      ])
    const topologies = [topology].flat()
    for (const [at, each] of topologies.entries()) validateTopology(each, topologies.slice(0, at))
    const started = microsOf(now)
    const folder = mkdtempSync(join(tmpdir(), 'pingmill-driver-'))
    const engine = await EmbeddedEngine.open({ folder: join(folder, 'state'), topologies, retentionDays: retention })
    const destinations = await openDestinations([join(folder, 'out')])
    const sink = new Sink({ topologies, source: engine.tables, ledger: new StoreLedger(engine.store), destinations })
    return new TestDriver(
      { folder, topologies, decoder: new Decoder(topologies, DEFAULT_LIMITS), engine, sink },
      started,
    )
  }

  /** The counts of everything sent so far. */
  get counts(): Counts {
    return countsOf(this.#parts.engine.progress)
  }

  /**
   * Sends a record in any form. A bare ping is submitted at the clock's time; a Glean ping needs its `uri`.
   * Throws if a topology does.
   */
  async send(record: object | string, { uri, country }: { uri?: string; country?: string } = {}): Promise<void> {
    const { decoder, engine } = this.#parts
    const bytes = Buffer.from(typeof record === 'string' ? record : JSON.stringify(record))
    const given = { ...(uri !== undefined && { uri }), ...(country !== undefined && { geo_country: country }) }
    const attributes = Object.keys(given).length > 0 ? given : undefined
    const raw = { bytes, origin: 'the test driver', time: this.#now, attributes }
    const { faults } = await engine.commit([decoder.decode([raw], { lateBefore: engine.lateBefore, now: this.#now })])
    if (faults.length > 0) throw new PingmillError(faults[0])
  }

  /** Moves the clock, and with it the watermark: windows close and are written, and those past retention expire. */
  async advanceTo(time: string | Date): Promise<void> {
    const { engine, sink } = this.#parts
    if (microsOf(time) < this.#now) throw new PingmillError(`the clock cannot go back to ${JSON.stringify(time)}`)
    this.#now = microsOf(time)
    // Finite, since before the first ping it is added to a watermark of minus infinity.
    await engine.drift(Number.MAX_SAFE_INTEGER, this.#now)
    await this.#publish()
    await engine.markSealed((await sink.seal(engine.lateBefore)).through)
    while (!(await engine.expire()));
  }

  /** A table's running rows, each with its `day` or `week`, its key and its value in one object. */
  async rows(name: string): Promise<Record<string, unknown>[]> {
    for (const { tables, period } of this.#parts.topologies) {
      const table = tables.find((candidate) => candidate.name === name)
      if (!table) continue
      const hasWindow = table.kind === 'group' || !table.carried
      return this.#parts.engine.tables
        .rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
        .map(({ window, key, value }) => ({
          ...(hasWindow && { [period.unit]: period.nameOf(window) }),
          ...key,
          ...JSON.parse(jsonText(value)),
        }))
        .toArray()
    }
    throw new PingmillError(`no topology has a table named ${name}`)
  }

  /** The files of the closed windows by path: text, unzipped if need be, or the bytes of a Parquet file. */
  async files(): Promise<Record<string, string | Buffer>> {
    await this.#publish()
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
    await this.#parts.engine.close()
    rmSync(this.#parts.folder, { recursive: true, force: true })
  }

  async #publish(): Promise<void> {
    const [failure] = (await this.#parts.sink.publish({ watermark: this.#now, only: 'closed' })).failures
    if (failure) throw new PingmillError(describeFailure(failure))
  }
}
