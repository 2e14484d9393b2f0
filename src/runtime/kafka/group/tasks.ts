import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { isFenced, KafkaUnavailable } from '../../../kafka-client/failures.js'
import { newController } from '../../../util/concurrency.js'
import { type Stage, type TaskId, taskName } from '../progress.js'
import { tasksFolder } from '../stages/changelog.js'
import type { Context, TaskReport } from '../stages/context.js'
import { runDecode } from '../stages/decode-stage.js'
import { runFold } from '../stages/fold-stage.js'
import { Lease } from '../stages/lease.js'
import { runRollUp } from '../stages/roll-up-stage.js'
import { runSink } from '../stages/sink-stage.js'

/** How long the state of a task that went elsewhere is kept, in case it comes back. */
const KEEP_STATE_MS = 10 * 60_000

const RUNNERS: Record<Stage, (lease: Lease) => Promise<never>> = {
  decode: runDecode,
  fold: runFold,
  'roll-up': runRollUp,
  sink: runSink,
}

/** Renamed first, so that a kill cannot leave half a database under the name. */
function removeStore(folder: string): void {
  const doomed = `${folder}.removed`
  rmSync(doomed, { recursive: true, force: true })
  renameSync(folder, doomed)
  rmSync(doomed, { recursive: true, force: true })
}

interface Running {
  readonly task: TaskId
  readonly report: TaskReport
  readonly stopping: AbortController
}

/** The tasks that the group has given this instance. Each starts over by itself after a passing failure. */
export class Tasks {
  /** When the group last confirmed this instance's share, by `performance.now()`; 0 while it is in doubt. */
  confirmedAt = 0
  hasJoined = false
  readonly #context: Context
  readonly #fail: (error: unknown) => void
  readonly #running = new Map<string, Running>()
  /** The last run of each task, which must have closed its store before the next opens it. */
  readonly #lastRuns = new Map<string, Promise<void>>()
  readonly #unusedSince = new Map<string, number>()

  constructor(context: Context, fail: (error: unknown) => void) {
    this.#context = context
    this.#fail = fail
  }

  get ids(): TaskId[] {
    return [...this.#running.values()].map(({ task }) => task)
  }

  get reports(): TaskReport[] {
    return [...this.#running.values()].map(({ report }) => report)
  }

  reportOf(task: TaskId): TaskReport | undefined {
    return this.#running.get(taskName(task))?.report
  }

  /** The names of those whose state is on the disk. */
  stored(): string[] {
    const folder = tasksFolder(this.#context.options.folder)
    return existsSync(folder) ? readdirSync(folder) : []
  }

  /** Those that it already runs go on undisturbed. */
  assign(tasks: readonly TaskId[]): void {
    const wanted = new Map(tasks.map((task) => [taskName(task), task]))
    for (const [name, { stopping }] of this.#running) {
      if (wanted.has(name)) continue
      stopping.abort()
      this.#running.delete(name)
    }
    for (const [name, task] of wanted) if (!this.#running.has(name)) this.#start(name, task)
    this.#context.notifier.announce()
  }

  /** Resolves once the commits under way have ended. */
  async stop(): Promise<void> {
    this.assign([])
    await Promise.all(this.#lastRuns.values())
  }

  /** A state that nobody updates would keep clients that have since been deleted. */
  removeUnusedState(): void {
    for (const name of this.#running.keys()) this.#unusedSince.delete(name)
    for (const name of this.stored().filter((name) => !this.#running.has(name))) {
      const since = this.#unusedSince.get(name) ?? Date.now()
      this.#unusedSince.set(name, since)
      if (Date.now() - since > KEEP_STATE_MS) removeStore(join(tasksFolder(this.#context.options.folder), name))
    }
  }

  #start(name: string, task: TaskId): void {
    const stopping = newController()
    const report: TaskReport = { settled: false }
    const before = this.#lastRuns.get(name) ?? Promise.resolve()
    const ended = before.then(() => this.#keepRunning(task, report, stopping.signal)).catch(this.#fail)
    this.#running.set(name, { task, report, stopping })
    this.#lastRuns.set(name, ended)
  }

  async #keepRunning(task: TaskId, report: TaskReport, signal: AbortSignal): Promise<void> {
    const { supervisor, notifier } = this.#context
    let failedAt = 0
    await supervisor.repeat(signal, async () => {
      // A zombie that took its task back at once would fence the rightful owner.
      await notifier.until(() => this.confirmedAt > failedAt, signal)
      const lease = new Lease(task, this.#context, report, signal)
      try {
        await lease.take()
        await RUNNERS[task.stage](lease)
      } catch (error) {
        if (!isFenced(error)) throw error
        throw new KafkaUnavailable(`${taskName(task)} was fenced, by another instance or after a long pause`)
      } finally {
        failedAt = performance.now()
        lease.release()
      }
    })
  }
}
