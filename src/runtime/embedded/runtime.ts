import pLimit from 'p-limit'
import { MICROS_PER_DAY } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { type BlockSchema, blockSchemaOf, sectionsOf } from '../../decode/block-schema.js'
import { type PingBatch, SortedBlock } from '../../decode/by-client.js'
import { DecodePool } from '../../decode/decode-pool.js'
import { DEFAULT_LIMITS, type Limits, type RawRecord } from '../../decode/records.js'
import type { DeltaBatch } from '../../engine/aggregate.js'
import { addCounts, countsOf, NO_COUNTS } from '../../engine/counts.js'
import { type Coverage, coverageOf } from '../../engine/coverage.js'
import { NEVER } from '../../engine/expiry.js'
import { advanceSeal, expiredThrough } from '../../engine/history.js'
import { addLosses, type Loss, type Mistakes } from '../../engine/mistakes.js'
import {
  daysSealedAhead,
  midnightBefore,
  reopened,
  type Seal,
  type SealContext,
  type Sealing,
  sealOf,
} from '../../engine/reopening.js'
import { type ClientReport, reportOnClient } from '../../engine/stored-client.js'
import { StoreLedger } from '../../sinks/ledger.js'
import { claimStateFolder } from '../../state/state-folder.js'
import { type Entry, Store, type StoreOptions } from '../../state/store.js'
import { AggregateTask } from '../../tasks/aggregate-task.js'
import { DecodeTask } from '../../tasks/decode-task.js'
import { type FoldOutput, type FoldStep, FoldTask } from '../../tasks/fold-task.js'
import { problemOfLoss } from '../../tasks/problems.js'
import { TableView } from '../../tasks/table-view.js'
import { commit, type TaskContext } from '../../tasks/task.js'
import { describeReopening } from '../../tasks/time-problems.js'
import { PingmillError } from '../../util/errors.js'
import { type Configuration, changesFrom, recordConfiguration } from '../common/configuration.js'
import { acknowledgedIn, type ControlRecords } from '../common/control.js'
import { type HeldState, refuseUnfinishedRebuild, removeRebuildFolder } from '../common/rebuild.js'
import { Retention, type RetentionOptions, retentionShownBy, UNLIMITED } from '../common/retention.js'
import { ControlFiles } from './control-files.js'
import { holdDeadLetter } from './dead-letters.js'
import { finishDrops } from './drop.js'
import { databaseFolder, type Progress, positionKey, progressIn, SHUFFLE_LOG_KEY } from './keys.js'
import { readAgainIfReadsChanged } from './read-again.js'
import { wasServed } from './read-state.js'
import { ShuffleLog } from './shuffle-log.js'
import { BatchTransaction, type TransactionTarget } from './transaction.js'

export interface RuntimeOptions extends TaskContext, RetentionOptions, Pick<StoreOptions, 'isBrief'> {
  readonly folder: string
  /** Without it, this start is neither compared with the last nor recorded. */
  readonly configuration?: Configuration | undefined
  /** Unless it is, this is a job. */
  readonly isService?: boolean
  /** The topology that this start is to rebuild. */
  readonly rebuilding?: string
  /** For `decode`, which works in the caller's thread unless it is given others. */
  readonly limits?: Limits
  readonly threads?: number
}

/** Decoded records, and how far they reach in their source. */
export interface InputBatch extends PingBatch {
  readonly losses?: readonly Loss[]
  readonly position?: readonly [source: string, position: Buffer]
}

export const EMPTY_BATCH: InputBatch = {
  pings: [],
  times: [],
  clients: [],
  rejected: [],
  ignored: new Map(),
  heldBytes: 0,
}

export interface ShuffleOptions {
  /** About the most pings in one commit. */
  readonly commitSize?: number
  onFolded?(done: number, total: number): void
}

interface Tasks {
  readonly decode: DecodeTask<InputBatch>
  readonly fold: FoldTask
  readonly aggregate: AggregateTask
}

/** Chains one decode, one fold and one aggregate task on one store, so that a commit of all three is one batch. */
export class EmbeddedRuntime implements TransactionTarget {
  readonly store: Store
  readonly topologies: readonly Topology[]
  readonly tables: TableView
  readonly control: ControlRecords
  readonly retention: Retention
  readonly history: Retention
  readonly #options: RuntimeOptions
  readonly #schema: BlockSchema
  readonly #inTurn = pLimit(1)
  /** While it says so, pings move no watermark. */
  isClockInDoubt = (): boolean => false
  #progress!: Progress
  /** As the commit that is under way will leave it. */
  #sealing!: Sealing
  #tasks: Tasks | undefined
  #log: ShuffleLog
  #pool: DecodePool | undefined

  private constructor(store: Store, control: ControlRecords, options: RuntimeOptions) {
    this.control = control
    this.retention = new Retention(control, options)
    this.history = new Retention(control, options, 'history')
    this.store = store
    this.topologies = options.topologies
    this.tables = new TableView(store, options.topologies, 'state', () => this.#progress)
    this.#options = options
    this.#schema = blockSchemaOf(options.topologies)
    this.#log = new ShuffleLog(options.folder, this.#schema)
  }

  static async open(options: RuntimeOptions): Promise<EmbeddedRuntime> {
    const { folder, isBrief, isService = false } = options
    claimStateFolder(folder, 'embedded')
    const control = await ControlFiles.open(folder)
    const runtime = new EmbeddedRuntime(await Store.open(databaseFolder(folder), { isBrief }), control, options)
    try {
      const before = await progressIn(runtime.store)
      await finishDrops(runtime.store, control)
      removeRebuildFolder(folder)
      refuseUnfinishedRebuild(control, options.rebuilding)
      await runtime.#startTasks()
      const unrecorded = wasServed(folder) ? retentionShownBy(before) : before.commits > 0 ? UNLIMITED : undefined
      await runtime.retention.adopt({ isService, unrecorded })
      await runtime.history.adopt({ isService, unrecorded: before.commits > 0 ? 0 : undefined })
      if (options.configuration) {
        for (const change of changesFrom(control, options.configuration)) options.problems.tell('warn', change)
        await recordConfiguration(control, options.configuration)
      }
      await runtime.#reopen()
      return runtime
    } catch (error) {
      await runtime.close()
      throw error
    }
  }

  /** As last committed. */
  get progress(): Progress {
    return this.#progress
  }

  /** The tasks share a batch, so after one has failed the checkpoints of all are in doubt until `recover`. */
  get hasFailed(): boolean {
    return this.store.hasFailed || !this.#tasks || Object.values(this.#tasks).some(({ state }) => state === 'failed')
  }

  /** A ping submitted before this time is late, and a window that closed by it may be sealed. */
  get lateBefore(): number {
    return this.#running.decode.lateBefore(this.#progress)
  }

  get coverage(): Coverage {
    const { beginning, added, losses } = this.#progress
    return coverageOf([beginning], [added], losses)
  }

  /** For a caller that gives it no input meanwhile. */
  get held(): HeldState {
    const { store, control, coverage } = this
    const fold = { store, commit: (step: FoldStep) => this.#commitStep(step) }
    const addHistory = async (entries: AsyncIterable<readonly Entry[]>): Promise<void> => {
      for await (const groups of entries) {
        const transaction = new BatchTransaction(this)
        await commit(this.#running.aggregate, { groups }, transaction, (windows) => transaction.markSealed(windows))
      }
    }
    return {
      control,
      coverage,
      seal: this.#progress,
      folds: [fold],
      foldOf: () => fold,
      addHistory,
      settle: async () => {},
    }
  }

  positionOf(source: string): Promise<Buffer | undefined> {
    return this.store.get(positionKey(source))
  }

  client(clientId: string): Promise<ClientReport | undefined> {
    return reportOnClient(this.store, this.topologies, clientId)
  }

  /** For a source that does not decode its records itself. */
  async decode(records: readonly RawRecord[], now?: number): Promise<InputBatch[]> {
    const { topologies, limits = DEFAULT_LIMITS, threads = 0 } = this.#options
    this.#pool ??= new DecodePool({ topologies, limits, threads })
    const batches = await this.#pool.decode(records, {
      lateBefore: this.lateBefore,
      lateDays: this.#progress.reopening.lateDays,
      now,
    })
    return batches.map(({ blocks, weight, ...batch }) => {
      const block = blocks.get(0)
      return { ...batch, pings: block ? new SortedBlock(block, sectionsOf(topologies)) : [], heldBytes: weight }
    })
  }

  /**
   * Commits the batches with their dead letters and positions. Their pings are folded at once if they are few and in
   * blocks. Otherwise they wait in the shuffle log, behind any that are there, and are counted when that is folded.
   */
  commit(
    batches: readonly InputBatch[],
    { isLarge = false, ...shuffling }: ShuffleOptions & { isLarge?: boolean } = {},
  ): Promise<Mistakes> {
    return this.#inTurn(async () => {
      const { decode, fold } = this.#running
      const transaction = new BatchTransaction(this)
      await commit(decode, batches, transaction, async () => {
        let letters = countsOf(this.#progress).rejected
        for (const { rejected, position } of batches) {
          for (const rejection of rejected) holdDeadLetter(transaction, ++letters, rejection)
          if (position) transaction.put(positionKey(position[0]), position[1])
        }
        const lists = batches.map(({ pings }) => pings).filter(({ length }) => length > 0)
        if (isLarge || this.#log.size > 0 || !lists.every((list) => list instanceof SortedBlock))
          return this.#log.add(lists, transaction)
        const blocks = lists.map(({ block }) => ({ ...block, schema: this.#schema }))
        await this.#aggregate(await fold.process({ kind: 'blocks', blocks, ...this.#seal }, transaction), transaction)
      })
      // The threads start now if the log will be theirs, so that they load while the rest is read.
      void this.#options.taskThreads?.takeFold(this.#log.size)
      if (this.#log.isFull) await this.#foldShuffleLog(shuffling)
      return transaction.mistakes
    })
  }

  foldShuffleLog(options: ShuffleOptions = {}): Promise<void> {
    return this.#inTurn(() => this.#foldShuffleLog(options))
  }

  /** Moves the watermark on, for an input that is idle. */
  advanceWatermark(watermark: number): Promise<void> {
    return this.#inTurn(async () => {
      if (watermark <= this.#progress.watermark) return
      const { decode } = this.#running
      decode.checkpoint = { ...decode.checkpoint, watermark }
      const transaction = new BatchTransaction(this)
      const nothing = { deltas: new Map(), frontiers: new Map(), touched: new Map(), ...this.#seal }
      await commit(decode, [], transaction, () => this.#aggregate(nothing, transaction, watermark))
    })
  }

  /** Moves the watermark back, for a clock that was wrong, and reopens what it can of the windows sealed by that clock. */
  rewindWatermark(time: number): Promise<void> {
    return this.#inTurn(async () => {
      const { decode } = this.#running
      decode.checkpoint = {
        ...decode.checkpoint,
        watermark: Math.min(this.#progress.watermark, time),
        recent: [],
        strays: [],
      }
      await commit(decode, [], new BatchTransaction(this), () => {})
      await this.#reopen()
    })
  }

  /** Records what the sink task has sealed and what is past its history, so that `sweep` may remove it. */
  seal(through: number): Promise<void> {
    return this.#inTurn(async () => {
      // Windows may have reopened since the sink task sealed them.
      const sealedThrough = Math.min(through, midnightBefore(this.lateBefore))
      const sealing = await advanceSeal(this.#progress, sealedThrough, this.history.days, this.#sealContext)
      if (sealing) await this.#commitSeal(sealing)
    })
  }

  /** Commits a step of the tasks' own work, and says whether there was any. */
  sweep(): Promise<boolean> {
    return this.#inTurn(() => this.#sweep())
  }

  /** Starts new tasks if a write has failed. That write may prove to have been made, so positions must be read again. */
  recover(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.hasFailed) return
      this.#tasks = undefined
      await this.store.reopen()
      await this.#startTasks()
    })
  }

  async close(): Promise<void> {
    await this.#tasks?.fold.closeRuns()
    this.#log.close()
    await Promise.all([this.#pool?.close(), this.store.close()])
  }

  nextProgress(): Progress {
    const { decode, fold, aggregate } = this.#running
    return {
      ...decode.checkpoint,
      ...addCounts(decode.checkpoint.tally, fold.checkpoint.tally),
      losses: addLosses(decode.checkpoint.losses, fold.checkpoint.losses),
      added: fold.checkpoint.added,
      commits: this.#progress.commits + 1,
      sealedThrough: fold.checkpoint.sealedThrough,
      reopening: fold.checkpoint.reopening,
      held: this.#sealing.held,
      historyDays: this.#sealing.historyDays,
      sweptThrough: Math.min(fold.checkpoint.sweptThrough, aggregate.checkpoint.sweptThrough),
    }
  }

  committed(progress: Progress): void {
    this.#progress = progress
  }

  get #running(): Tasks {
    if (this.#tasks && !this.hasFailed) return this.#tasks
    throw new PingmillError(`a commit to the state in ${this.#options.folder} has failed`)
  }

  get #seal(): Seal {
    return sealOf(this.#progress)
  }

  get #sealContext(): SealContext {
    return { topologies: this.topologies, source: this.tables.unsealed, ledger: new StoreLedger(this.store) }
  }

  async #commitSeal(sealing: Sealing): Promise<void> {
    const transaction = new BatchTransaction(this)
    this.#sealing = sealing
    await commit(
      this.#running.fold,
      { kind: 'blocks', blocks: [], ...sealOf(sealing) },
      transaction,
      async (folded) => {
        await this.#aggregate(folded, transaction)
        await this.tables.forgetExpired(sealing, transaction)
      },
    )
  }

  async #commitStep(step: FoldStep): Promise<void> {
    const transaction = new BatchTransaction(this)
    await commit(this.#running.fold, { ...step, ...this.#seal }, transaction, (folded) =>
      this.#aggregate(folded, transaction),
    )
  }

  /** Reopens the empty windows that the retention reaches again. */
  async #reopen(): Promise<void> {
    const retainedFrom = this.#running.decode.lateBefore({ ...this.#progress, sealedThrough: NEVER })
    const ahead = await daysSealedAhead(this.#progress, this.#sealContext)
    const sealedUntil = Math.max(this.#progress.sealedThrough, ...ahead.map(({ until }) => until * MICROS_PER_DAY))
    if (midnightBefore(retainedFrom) >= sealedUntil) return
    while (await this.#sweep());
    const sealing = await reopened(this.#progress, retainedFrom, this.#sealContext)
    await this.#commitSeal(sealing)
    this.#options.problems.tell('info', describeReopening(sealing))
  }

  async #startTasks(): Promise<void> {
    const { store } = this
    const context = this.#options
    const progress = await progressIn(store)
    const { accepted, duplicates, ignored, rejected } = progress
    // The stored counts and losses are those of both tasks that count, so only one starts from each.
    const leftOut = progress.losses.filter(({ kind }) => kind === 'pings-left-out')
    const checkpoint = { ...progress, tally: NO_COUNTS, losses: leftOut }
    const losses = progress.losses.filter((loss) => !leftOut.includes(loss))
    const counted = { ...progress, tally: { accepted, duplicates, ignored, rejected }, losses }
    await readAgainIfReadsChanged(store, progress, context)
    const hasShuffleLog = (await store.get(SHUFFLE_LOG_KEY)) !== undefined
    const fold = await FoldTask.open(context, checkpoint, store, { hasShuffleLog })
    for (const notice of fold.notices) context.problems.tell('info', notice)
    const decode = new DecodeTask<InputBatch>(context, counted, {
      retention: this.retention,
      now: context.now ?? (() => Date.now() * 1000),
      isInDoubt: () => this.isClockInDoubt(),
    })
    this.#sealing = progress
    this.#progress = progress
    context.problems.acknowledged = acknowledgedIn(this.control)
    context.problems.set('losses', progress.losses.map(problemOfLoss))
    this.#tasks = { decode, fold, aggregate: new AggregateTask(context, checkpoint, store) }
    while (fold.state === 'adopting') await this.#sweep()

    this.#log = await ShuffleLog.leftIn(context.folder, store, this.#schema)
    const waiting = this.#log.size - this.#log.folded
    if (waiting > 0)
      context.problems.tell(
        'info',
        `An earlier run stopped with ${waiting} pings read and not folded, so those come first.`,
      )
    await this.#foldShuffleLog({})
  }

  async #aggregate(
    folded: DeltaBatch & Pick<FoldOutput, 'touched'>,
    transaction: BatchTransaction,
    watermark = this.#options.isService ? this.#running.decode.checkpoint.watermark : NEVER,
  ): Promise<void> {
    transaction.markChanged(folded.touched)
    transaction.markChanged(await this.#running.aggregate.process({ ...folded, watermark }, transaction))
  }

  async #sweep(): Promise<boolean> {
    const { fold, aggregate } = this.#running
    const seal = this.#seal
    const expiry = { ...seal, expiredThrough: expiredThrough(this.#progress) }
    if (aggregate.isSweepDue(expiry)) await commit(aggregate, expiry, new BatchTransaction(this), () => {})
    else if (fold.isSweepDue(seal.sealedThrough)) {
      const transaction = new BatchTransaction(this)
      await commit(fold, { kind: 'sweep', ...seal }, transaction, (swept) => this.#aggregate(swept, transaction))
    } else return false
    return true
  }

  /** Its commits share no client, so the next is folded while RocksDB writes the last. */
  async #foldShuffleLog({ commitSize = Number.POSITIVE_INFINITY, onFolded }: ShuffleOptions): Promise<void> {
    const { fold } = this.#running
    const log = this.#log
    const input = { kind: 'runs', log: log.checkedRuns(), mostPings: commitSize, ...this.#seal } as const
    let written: Promise<unknown> = Promise.resolve()
    try {
      while (log.folded < log.size) {
        const [earlier, transaction] = [written, new BatchTransaction(this)]
        const folding = new Promise<FoldOutput>((goOn, fail) => {
          written = commit(fold, input, transaction, async (folded) => {
            // Groups are shared, so they wait for the last commit.
            await earlier
            await this.#aggregate(folded, transaction)
            log.markFolded(folded.pings, transaction)
            transaction.onWriting = () => goOn(folded)
          })
          written.catch(fail)
        })
        if ((await folding.finally(() => earlier)).endsWithinClient) await written
        onFolded?.(log.folded, log.size)
      }
    } finally {
      await written.finally(() => fold.closeRuns())
    }
    log.remove()
    this.#log = new ShuffleLog(this.#options.folder, this.#schema)
  }
}
