import { MICROS_PER_DAY } from '../engine/calendar.js'
import { catalogCodec, reconcileCatalog } from '../engine/catalog.js'
import { addTallies, countsOf, type Tally } from '../engine/counts.js'
import { firstLiveWindow, NEVER } from '../engine/expiry.js'
import { describeFault, type FoldOutcome } from '../engine/fold-outcome.js'
import { foldPings } from '../engine/fold-task.js'
import { windowRange } from '../engine/layout.js'
import { expireGroups } from '../engine/roll-up-task.js'
import { type ClientReport, reportOnClient } from '../engine/stored-client.js'
import { type SweepStep, sweepClients } from '../engine/sweep.js'
import type { TableSource } from '../engine/table-source.js'
import type { Topology } from '../engine/topology.js'
import { Watermark } from '../engine/watermark.js'
import type { DecodedBatch, PingList } from '../ping/ping.js'
import { joined } from '../ping/ping-list.js'
import { claimStateFolder } from '../state/state-folder.js'
import { Store } from '../state/store.js'
import { Commit } from './commit.js'
import { holdDeadLetter } from './dead-letters.js'
import { CATALOG_KEY, databaseFolder, PROGRESS_KEY, positionKey, stampsKey } from './layout.js'
import { NO_PROGRESS, type Progress, progressCodec } from './progress.js'
import { StoredTables } from './stored-tables.js'

export interface EngineOptions {
  readonly folder: string
  readonly topologies: readonly Topology[]
  /** Unlimited if absent. */
  readonly retentionDays?: number
  /** Is told of changed settings and new topologies. */
  readonly notify?: (notice: string) => void
}

/** Decoded records, and how far they reach in their source. */
export interface InputBatch extends DecodedBatch<PingList> {
  readonly position?: readonly [source: string, position: Buffer]
  /** Is called once its pings are folded, so that their memory is free before the commit is written. */
  release?(): void
}

export interface Committed {
  readonly tally: Tally
  readonly faultCount: number
  /** The first few mistakes of topologies, described. */
  readonly faults: readonly string[]
}

/** The tasks in one process, on one store. Its changing methods must be called one at a time. */
export class EmbeddedEngine {
  readonly store: Store
  readonly tables: TableSource
  readonly #topologies: readonly Topology[]
  readonly #retention: number
  #progress: Progress
  #sweep: SweepStep | undefined

  private constructor(store: Store, progress: Progress, { topologies, retentionDays }: EngineOptions) {
    this.store = store
    this.tables = new StoredTables(store, topologies)
    this.#topologies = topologies
    this.#retention = (retentionDays ?? Number.POSITIVE_INFINITY) * MICROS_PER_DAY
    this.#progress = progress
  }

  static async open(options: EngineOptions): Promise<EmbeddedEngine> {
    claimStateFolder(options.folder, 'embedded')
    const store = await Store.open(databaseFolder(options.folder))
    try {
      const progress = await store.get(PROGRESS_KEY)
      const engine = new EmbeddedEngine(store, progress ? progressCodec.decode(progress) : NO_PROGRESS, options)
      await engine.#adoptTopologies(options.notify ?? (() => {}))
      return engine
    } catch (error) {
      await store.close()
      throw error
    }
  }

  get progress(): Progress {
    return this.#progress
  }

  /** A ping submitted before this time is late, and a window that closed by it may be sealed. */
  get lateBefore(): number {
    return Math.max(this.#progress.watermark - this.#retention, this.#progress.sealedThrough)
  }

  positionOf(source: string): Promise<Buffer | undefined> {
    return this.store.get(positionKey(source))
  }

  client(clientId: string): Promise<ClientReport | undefined> {
    return reportOnClient(this.store, this.#topologies, clientId)
  }

  /** Folds the batches, and writes state, dead letters, counts and input positions in one durable batch. */
  async commit(batches: readonly InputBatch[]): Promise<Committed> {
    const before = this.#progress
    const watermark = new Watermark(before.watermark, before.recent)
    const pings = joined(batches.map((batch) => batch.pings))
    let { latest } = before
    for (const batch of batches) {
      watermark.observe(batch.pings)
      for (const { submitted } of batch.pings) if (submitted > latest) latest = submitted
    }

    return this.#inOneBatch(async (commit) => {
      const outcome = await foldPings(this.store, this.#topologies, pings, before.sealedThrough, commit)
      for (const batch of batches) batch.release?.()
      await commit.finish(outcome)

      const tally = { ...pickCounts(outcome), rejected: {} as Record<string, number> }
      let letters = countsOf(before).rejected
      for (const { rejected, ignored, position } of batches) {
        for (const count of ignored.values()) tally.ignored += count
        for (const rejection of rejected) {
          tally.rejected[rejection.reason] = (tally.rejected[rejection.reason] ?? 0) + 1
          holdDeadLetter(commit.changes, ++letters, rejection)
        }
        if (position) commit.changes.put(positionKey(position[0]), position[1])
      }
      return {
        progress: { ...addTallies(before, tally), latest, watermark: watermark.time, recent: watermark.recent },
        result: { tally, faultCount: outcome.faultCount, faults: outcome.faults.map(describeFault) },
      }
    })
  }

  /** For when the input is caught up and silent: moves the watermark on by the microseconds that have passed. */
  async drift(elapsed: number, now: number): Promise<void> {
    const watermark = new Watermark(this.#progress.watermark, this.#progress.recent)
    watermark.drift(elapsed, now)
    await this.#record({ watermark: watermark.time })
  }

  /** Records that the sink has sealed every window that closed by this time, so that `expire` may remove them. */
  async markSealed(closedBy: number): Promise<void> {
    // Windows close at midnight, so a finer time would only start sweeps that find nothing.
    const sealedThrough = Math.floor(closedBy / MICROS_PER_DAY) * MICROS_PER_DAY
    if (sealedThrough <= this.#progress.sealedThrough) return
    await this.#inOneBatch(async ({ changes }) => {
      for (const topology of this.#topologies) {
        const sealed = windowRange(stampsKey(topology.name), NEVER, firstLiveWindow(topology, sealedThrough))
        for await (const entries of this.store.scan(sealed)) for (const [key] of entries) changes.remove(key)
      }
      return { progress: { sealedThrough }, result: undefined }
    })
  }

  /** Removes a bounded part of what only sealed windows needed, and says whether all of it is gone. */
  async expire(): Promise<boolean> {
    const { sealedThrough, sweptThrough } = this.#progress
    if (sweptThrough === sealedThrough) return true
    if (!this.#sweep) {
      const groupsAreGone = await this.store.atomically((changes) =>
        expireGroups(this.store, this.#topologies, sealedThrough, { changes, publish: () => {} }),
      )
      if (!groupsAreGone) return false
    }
    const step = this.#sweep ?? { cursor: undefined, sealedThrough }
    const { cursor } = await this.#sweepOnce(step)
    this.#sweep = cursor === undefined ? undefined : { ...step, cursor }
    if (!this.#sweep) await this.#record({ sweptThrough: step.sealedThrough })
    return this.#progress.sweptThrough === sealedThrough
  }

  /** For after a failed write, which may or may not have been made: input positions must be read again too. */
  async recover(): Promise<void> {
    await this.store.reopen()
    const progress = await this.store.get(PROGRESS_KEY)
    this.#progress = progress ? progressCodec.decode(progress) : NO_PROGRESS
    this.#sweep = undefined
  }

  close(): Promise<void> {
    return this.store.close()
  }

  async #adoptTopologies(notify: (notice: string) => void): Promise<void> {
    const stored = await this.store.get(CATALOG_KEY)
    const { latest, sealedThrough } = this.#progress
    const change = reconcileCatalog(
      stored && catalogCodec.decode(stored),
      this.#topologies,
      latest === NEVER ? null : latest,
    )
    for (const notice of change.notices) notify(notice)
    // The next commit's sync makes this durable too, and until then nothing depends on it.
    await this.store.write([[CATALOG_KEY, catalogCodec.encode(change.during)]], { sync: false })
    if (change.stale.size === 0) return
    let cursor: string | undefined
    do {
      const step = await this.#sweepOnce({ cursor, sealedThrough, stale: change.stale })
      for (const fault of step.outcome.faults) notify(describeFault(fault))
      cursor = step.cursor
    } while (cursor !== undefined)
    await this.store.write([[CATALOG_KEY, catalogCodec.encode(change.after)]])
  }

  #sweepOnce(step: SweepStep): ReturnType<typeof sweepClients> {
    return this.#inOneBatch(async (commit) => {
      const result = await sweepClients(this.store, this.#topologies, step, commit)
      await commit.finish(result.outcome)
      return { progress: {}, result }
    })
  }

  #record(progress: Partial<Progress>): Promise<void> {
    return this.#inOneBatch(async () => ({ progress, result: undefined }))
  }

  /** Progress moves in memory only once the batch is on disk, so a failed commit leaves it as it was. */
  async #inOneBatch<Result>(
    work: (commit: Commit) => Promise<{ progress: Partial<Progress>; result: Result }>,
  ): Promise<Result> {
    const before = this.#progress
    const { after, result } = await this.store.atomically(async (changes) => {
      const { progress, result } = await work(new Commit(this.store, this.#topologies, before, changes))
      const after = { ...before, ...progress, commits: before.commits + 1 }
      changes.put(PROGRESS_KEY, progressCodec.encode(after))
      return { after, result }
    })
    this.#progress = after
    return result
  }
}

function pickCounts({ accepted, duplicates, ignored }: FoldOutcome): {
  accepted: number
  duplicates: number
  ignored: number
} {
  return { accepted, duplicates, ignored }
}
