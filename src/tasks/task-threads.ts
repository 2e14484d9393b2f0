import { availableParallelism } from 'node:os'
import type { OutputWindow } from '../sinks/output-windows.js'
import type { FileWriter, OpenFile } from '../sinks/text-encoders.js'
import { withStoreCalls } from '../state/lent-store.js'
import type { StoreReader } from '../state/store.js'
import { causeOf } from '../util/errors.js'
import { lend } from '../util/lending.js'
import { WorkerPool } from '../util/worker-pool.js'
import type { TableView } from './table-view.js'
import type { FileCalls, FoldedShare, FoldOrder, ThreadJobs } from './thread-jobs.js'

/** Each thread compiles the fold anew, which with fewer cores costs more than it gains. */
const LEAST_CORES = 4
/** The main thread makes every write, and cannot keep more busy. */
const MOST_BY_DEFAULT = 8
/** Fewer are folded before a thread has started and warmed up. */
const PINGS_WORTH_STARTING = 20_000
const PINGS_WORTH_SENDING = 500

export interface TaskThreadsOptions {
  /** As `--threads` gave it. Then they take all the work; otherwise only what is large enough to gain. */
  readonly count: number | undefined
  /** What `tasks.worker.ts` makes the topologies from. */
  readonly recipe: unknown
  notify(notice: string): void
}

/** The worker threads that fold and encode for all the tasks of a process. They start when they are first worth it. */
export class TaskThreads {
  readonly count: number
  readonly #options: TaskThreadsOptions
  readonly #pool: WorkerPool<ThreadJobs, unknown>
  #areReady: Promise<boolean> | undefined

  private constructor(count: number, options: TaskThreadsOptions) {
    this.count = count
    this.#options = options
    this.#pool = new WorkerPool('tasks', { threads: count, jobsPerThread: Number.POSITIVE_INFINITY })
  }

  /** Undefined if all is to be done in the main thread. */
  static of(options: TaskThreadsOptions, cores = availableParallelism()): TaskThreads | undefined {
    const count = options.count ?? (cores < LEAST_CORES ? 1 : Math.min(cores - 1, MOST_BY_DEFAULT))
    return count > 1 && options.recipe ? new TaskThreads(count, options) : undefined
  }

  /** Whether a fold of so many pings should be theirs. */
  async takeFold(pings: number): Promise<boolean> {
    const least = this.#options.count ? 1 : this.#areReady ? PINGS_WORTH_SENDING : PINGS_WORTH_STARTING
    return pings >= least && this.#start()
  }

  /** Whether windows should be encoded by them. Where no fold was worth a thread, the windows are small or few. */
  async takeWindows(): Promise<boolean> {
    return (this.#options.count !== undefined || this.#areReady !== undefined) && this.#start()
  }

  fold(order: FoldOrder, store: StoreReader): Promise<FoldedShare> {
    return withStoreCalls(store, (calls) => lend(calls, (loan) => this.#pool.run('fold', order, loan)))
  }

  async encode({ output, firstDay, window }: OutputWindow, tables: TableView, open: OpenFile): Promise<void> {
    const writers: FileWriter[] = []
    const write: FileCalls['write'] = async (file, path, bytes) => {
      writers[file] ??= open(path)
      await writers[file].write(bytes)
    }
    const order = { output, firstDay, window, storeKind: tables.storeKind }
    const ended = await withStoreCalls(tables.store, (calls) =>
      lend({ ...calls, write }, (loan) => this.#pool.run('encode', order, loan)),
    )
    for (const [file, rows] of ended) writers[file].end(rows)
  }

  close(): Promise<void> {
    this.#areReady = Promise.resolve(false)
    return this.#pool.close()
  }

  #start(): Promise<boolean> {
    this.#areReady ??= this.#load()
    return this.#areReady
  }

  async #load(): Promise<boolean> {
    try {
      this.#pool.configure(this.#options.recipe).start()
      await Promise.all(Array.from({ length: this.count }, () => this.#pool.run('ready')))
      return true
    } catch (error) {
      if (this.#pool.isClosed) return false
      this.#options.notify(`All is folded in the main thread, since the others cannot start: ${causeOf(error)}.`)
      await this.#pool.close()
      return false
    }
  }
}
