import { MICROS_PER_DAY } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { clientsOf, type PingList, sortedByClient } from '../../decode/by-client.js'
import type { PingBatch } from '../../decode/decoder.js'
import { catalogCodec, reconcileCatalog } from '../../engine/catalog.js'
import { addTallies, countsOf, EMPTY_TALLY, type Tally } from '../../engine/counts.js'
import { firstLiveWindow, NEVER } from '../../engine/expiry.js'
import { describeFault } from '../../engine/fold-outcome.js'
import { foldPings } from '../../engine/fold-task.js'
import { windowRange } from '../../engine/layout.js'
import { expireGroups } from '../../engine/roll-up-task.js'
import { type ClientReport, reportOnClient } from '../../engine/stored-client.js'
import { type SweepStep, sweepClients } from '../../engine/sweep.js'
import type { TableSource } from '../../engine/table-source.js'
import { Watermark } from '../../engine/watermark.js'
import { claimStateFolder } from '../../state/state-folder.js'
import { type ChangeWriter, Store, type StoreOptions } from '../../state/store.js'
import { Backlog } from './backlog/backlog.js'
import { type BacklogFold, foldBacklog } from './backlog/fold-backlog.js'
import type { Commit } from './commit.js'
import { type Committed, committedBy, faultLines, NOTHING_COMMITTED } from './committed.js'
import { Committer } from './committer.js'
import { holdDeadLetter } from './dead-letters.js'
import { CATALOG_KEY, databaseFolder, positionKey, stampsKey } from './layout.js'
import type { Progress } from './progress.js'
import { StoredTables } from './stored-tables.js'

export interface EngineOptions extends Pick<StoreOptions, 'isBrief'> {
  readonly folder: string
  readonly topologies: readonly Topology[]
  /** Unlimited if absent. */
  readonly retentionDays?: number
  /** Is told of changed settings, new topologies, and work that an earlier job left. */
  readonly notify?: (notice: string) => void
}

/** Decoded records, and how far they reach in their source. */
export interface InputBatch extends Omit<PingBatch, 'pings'> {
  readonly pings: PingList
  /** When they were submitted, in input order, if they are not in that order themselves. */
  readonly times?: readonly number[]
  readonly position?: readonly [source: string, position: Buffer]
}

/** The tasks in one process, on one store. Its changing methods must be called one at a time. */
export class EmbeddedEngine {
  readonly store: Store
  readonly tables: TableSource
  readonly #folder: string
  readonly #topologies: readonly Topology[]
  readonly #retention: number
  readonly #committer: Committer
  #backlog: Backlog
  #sweep: SweepStep | undefined

  private constructor(store: Store, { folder, topologies, retentionDays }: EngineOptions) {
    this.store = store
    this.tables = new StoredTables(store, topologies)
    this.#folder = folder
    this.#topologies = topologies
    this.#retention = (retentionDays ?? Number.POSITIVE_INFINITY) * MICROS_PER_DAY
    this.#committer = new Committer(store, topologies)
    this.#backlog = new Backlog(folder, topologies)
  }

  static async open(options: EngineOptions): Promise<EmbeddedEngine> {
    const { folder, isBrief, notify = () => {} } = options
    claimStateFolder(folder, 'embedded')
    const engine = new EmbeddedEngine(await Store.open(databaseFolder(folder), { isBrief }), options)
    try {
      await engine.#committer.load()
      await engine.#adoptTopologies(notify)
      await engine.#foldWhatWasLeft(notify)
      return engine
    } catch (error) {
      await engine.close()
      throw error
    }
  }

  get progress(): Progress {
    return this.#committer.progress
  }

  get backlog(): Pick<Backlog, 'size' | 'isFull'> {
    return this.#backlog
  }

  /** A ping submitted before this time is late, and a window that closed by it may be sealed. */
  get lateBefore(): number {
    return Math.max(this.progress.watermark - this.#retention, this.progress.sealedThrough)
  }

  positionOf(source: string): Promise<Buffer | undefined> {
    return this.store.get(positionKey(source))
  }

  client(clientId: string): Promise<ClientReport | undefined> {
    return reportOnClient(this.store, this.#topologies, clientId)
  }

  /** Folds the batches. The backlog must be empty, since its pings come first. */
  commit(batches: readonly InputBatch[]): Promise<Committed> {
    return this.#take(batches, async (pings, commit) => {
      const outcome = await foldPings(
        this.store,
        this.#topologies,
        clientsOf(sortedByClient(pings)),
        this.progress.sealedThrough,
        commit,
      )
      await commit.finish(outcome)
      return committedBy(outcome)
    })
  }

  /** Commits the batches with their pings in the backlog. Those are counted when they are folded. */
  setAside(batches: readonly InputBatch[]): Promise<Committed> {
    return this.#take(batches, async (pings, { changes }) => {
      await this.#backlog.add(pings, changes)
      return NOTHING_COMMITTED
    })
  }

  async foldBacklog(options: BacklogFold = {}): Promise<Committed> {
    const committed = await foldBacklog(this.#committer, this.#backlog, options)
    this.#backlog = new Backlog(this.#folder, this.#topologies)
    return committed
  }

  /** For when the input is caught up and silent: moves the watermark on by the microseconds that have passed. */
  async drift(elapsed: number, now: number): Promise<void> {
    const watermark = new Watermark(this.progress.watermark, this.progress.recent)
    watermark.drift(elapsed, now)
    await this.#committer.record({ watermark: watermark.time })
  }

  /** Records that the sink has sealed every window that closed by this time, so that `expire` may remove them. */
  async markSealed(closedBy: number): Promise<void> {
    // Windows close at midnight, so a finer time would only start sweeps that find nothing.
    const sealedThrough = Math.floor(closedBy / MICROS_PER_DAY) * MICROS_PER_DAY
    if (sealedThrough <= this.progress.sealedThrough) return
    await this.#committer.commit(async ({ changes }) => {
      for (const topology of this.#topologies) {
        const sealed = windowRange(stampsKey(topology.name), NEVER, firstLiveWindow(topology, sealedThrough))
        for await (const keys of this.store.scanKeys(sealed)) for (const key of keys) changes.remove(key)
      }
      return { progress: { sealedThrough }, result: undefined }
    })
  }

  /** Removes a bounded part of what only sealed windows needed, and says whether all of it is gone. */
  async expire(): Promise<boolean> {
    const { sealedThrough, sweptThrough } = this.progress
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
    if (!this.#sweep) await this.#committer.record({ sweptThrough: step.sealedThrough })
    return this.progress.sweptThrough === sealedThrough
  }

  /** For after a failed write, which may or may not have been made: input positions must be read again too. */
  async recover(): Promise<void> {
    await this.store.reopen()
    await this.#committer.load()
    this.#sweep = undefined
  }

  close(): Promise<void> {
    this.#backlog.close()
    return this.store.close()
  }

  /** Writes what becomes of the pings, with dead letters, counts and input positions, in one durable batch. */
  #take(
    batches: readonly InputBatch[],
    handle: (pings: readonly PingList[], commit: Commit) => Promise<Committed>,
  ): Promise<Committed> {
    const before = this.progress
    const watermark = new Watermark(before.watermark, before.recent)
    let { latest } = before
    for (const { pings, times = Array.from(pings, ({ submitted }) => submitted) } of batches) {
      watermark.observe(times)
      for (const time of times) if (time > latest) latest = time
    }
    return this.#committer.commit(async (commit) => {
      const handled = await handle(
        batches.map(({ pings }) => pings),
        commit,
      )
      const tally = addTallies(handled.tally, recordTheRest(batches, countsOf(before).rejected, commit.changes))
      return {
        progress: { ...addTallies(before, tally), latest, watermark: watermark.time, recent: watermark.recent },
        result: { ...handled, tally },
      }
    })
  }

  async #foldWhatWasLeft(notify: (notice: string) => void): Promise<void> {
    this.#backlog = await Backlog.leftIn(this.#folder, this.store, this.#topologies)
    const waiting = this.#backlog.size - this.#backlog.folded
    if (waiting > 0) notify(`An earlier run stopped with ${waiting} pings read and not folded, so those come first.`)
    for (const line of faultLines(await this.foldBacklog())) notify(line)
  }

  async #adoptTopologies(notify: (notice: string) => void): Promise<void> {
    const stored = await this.store.get(CATALOG_KEY)
    const { latest, sealedThrough } = this.progress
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
    return this.#committer.commit(async (commit) => {
      const result = await sweepClients(this.store, this.#topologies, step, commit)
      await commit.finish(result.outcome)
      return { progress: {}, result }
    })
  }
}

/** Writes the batches' dead letters and positions, and counts their records that are not pings. */
function recordTheRest(batches: readonly InputBatch[], earlierLetters: number, changes: ChangeWriter): Tally {
  const tally = { ...EMPTY_TALLY, rejected: {} as Record<string, number> }
  let letters = earlierLetters
  for (const { rejected, ignored, position } of batches) {
    for (const count of ignored.values()) tally.ignored += count
    for (const rejection of rejected) {
      tally.rejected[rejection.reason] = (tally.rejected[rejection.reason] ?? 0) + 1
      holdDeadLetter(changes, ++letters, rejection)
    }
    if (position) changes.put(positionKey(position[0]), position[1])
  }
  return tally
}
