import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { isFenced, KafkaUnavailable } from '../../../kafka-client/failures.js'
import type { Store } from '../../../state/store.js'
import { newController } from '../../../util/concurrency.js'
import { refuseUnfinishedRebuild } from '../../common/rebuild.js'
import { awaitChangeover } from '../changeover.js'
import type { Instance } from '../instance.js'
import { Lease } from '../lease.js'
import { type Stage, type TaskId, taskName } from '../progress.js'
import { tasksFolder } from '../replica.js'
import { runAggregate } from '../stages/aggregate-stage.js'
import { runDecode } from '../stages/decode-stage.js'
import { runFold } from '../stages/fold-stage.js'
import { runSink } from '../stages/sink-stage.js'
import { TaskMemory } from '../task-memory.js'
import { copiesAt, refuseLastCopies } from '../upkeep/last-copy.js'

/** How long the state of a task that went elsewhere is kept, in case it comes back. */
const KEEP_STATE_MS = 10 * 60_000

const RUNNERS: Record<Stage, (lease: Lease) => Promise<never>> = {
  decode: runDecode,
  fold: runFold,
  'roll-up': runAggregate,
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
  /** Its present spell, if any. */
  lease?: Lease
  readonly stopping: AbortController
}

/** The tasks that the group has given this instance. Each starts over by itself after a passing failure. */
export class Tasks {
  /** When the group last confirmed this instance's share, by `performance.now()`; 0 while it is in doubt. */
  confirmedAt = 0
  hasJoined = false
  readonly #instance: Instance
  readonly #fail: (error: unknown) => void
  readonly #running = new Map<string, Running>()
  /** The last run of each task, which must have closed its store before the next opens it. */
  readonly #lastRuns = new Map<string, Promise<void>>()
  readonly #unusedSince = new Map<string, number>()

  constructor(instance: Instance, fail: (error: unknown) => void) {
    this.#instance = instance
    this.#fail = fail
  }

  get ids(): TaskId[] {
    return [...this.#running.values()].map(({ task }) => task)
  }

  get leases(): Lease[] {
    return [...this.#running.values()].flatMap(({ lease }) => lease ?? [])
  }

  /** Whether each has taken over and restored, and has no work of its own left. */
  get areRunning(): boolean {
    return [...this.#running.values()].every(({ lease }) => lease?.task?.state === 'running')
  }

  has(task: TaskId): boolean {
    return this.#running.has(taskName(task))
  }

  /** Undefined unless the task runs here, and has been restored. */
  storeOf(task: TaskId): Store | undefined {
    return this.#running.get(taskName(task))?.lease?.replica?.store
  }

  /** The names of those whose state is on the disk. */
  stored(): string[] {
    const folder = tasksFolder(this.#instance.options.folder)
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
    this.#instance.notifier.announce()
  }

  /** Resolves once the commits under way have ended. */
  async stop(): Promise<void> {
    this.assign([])
    await Promise.all(this.#lastRuns.values())
  }

  /** A state that nobody updates would keep clients that have since been deleted. Throws if Kafka lacks a part of it. */
  async removeUnusedState(cluster: Cluster, keepMs: number = KEEP_STATE_MS): Promise<void> {
    const { options, application, topics } = this.#instance
    for (const name of this.#running.keys()) this.#unusedSince.delete(name)
    for (const name of this.stored().filter((name) => !this.#running.has(name))) {
      const since = this.#unusedSince.get(name) ?? Date.now()
      this.#unusedSince.set(name, since)
      if (Date.now() - since < keepMs) continue
      const folder = join(tasksFolder(options.folder), name)
      await topics.check(cluster)
      await refuseLastCopies(cluster, { ...options, id: application.id }, await copiesAt([folder]))
      removeStore(folder)
    }
  }

  #start(name: string, task: TaskId): void {
    const running = { task, stopping: newController() }
    const before = this.#lastRuns.get(name) ?? Promise.resolve()
    const ended = before.then(() => this.#keepRunning(running)).catch(this.#fail)
    this.#running.set(name, running)
    this.#lastRuns.set(name, ended)
  }

  async #keepRunning(running: Running): Promise<void> {
    const {
      task,
      stopping: { signal },
    } = running
    const { supervisor, notifier, control } = this.#instance
    const memory = new TaskMemory()
    let failedAt = 0
    await supervisor.repeat(taskName(task), signal, async () => {
      // A zombie that took its task back at once would fence the rightful owner.
      await notifier.until(() => this.confirmedAt > failedAt, signal)
      const lease = new Lease(task, this.#instance, signal, memory)
      running.lease = lease
      try {
        await lease.take()
        // A rebuild may have begun while this instance was out of its group.
        await control.refresh()
        refuseUnfinishedRebuild(control)
        await awaitChangeover(lease)
        await RUNNERS[task.stage](lease)
      } catch (met) {
        const error = lease.failure ?? met
        if (!isFenced(error)) throw error
        throw new KafkaUnavailable(`${taskName(task)} was fenced, by another instance or after a long pause`)
      } finally {
        failedAt = performance.now()
        await lease.release()
      }
    })
  }
}
