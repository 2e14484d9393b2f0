// Takes every task of a stopped application, with no consumer group. It reads no ping and writes no file.

import { groupIdOfKey, splitGroupId } from '../../../engine/keys.js'
import { isFenced } from '../../../kafka-client/failures.js'
import type { Entry } from '../../../state/store.js'
import { AggregateTask } from '../../../tasks/aggregate-task.js'
import { FoldTask } from '../../../tasks/fold-task.js'
import { newController } from '../../../util/concurrency.js'
import { PingmillError } from '../../../util/errors.js'
import { groupBy } from '../../../util/group-by.js'
import type { HeldFold, HeldState } from '../../common/rebuild.js'
import { recordSince } from '../application.js'
import { partitionOfText } from '../blocks.js'
import { reaches } from '../caught-up.js'
import { restoreStore } from '../changelog.js'
import { awaitChangeover } from '../changeover.js'
import type { Instance } from '../instance.js'
import { coverageIn } from '../lag.js'
import { Lease } from '../lease.js'
import { SINK, type Stage, type TaskId, tasksOf } from '../progress.js'
import { runAggregate } from '../stages/aggregate-stage.js'
import { commitFold, runFold, sealFor } from '../stages/fold-stage.js'
import { TaskMemory } from '../task-memory.js'

/** Leases that end together: when they are released, or when the work of one fails. */
class Leases {
  readonly #instance: Instance
  readonly #ending = newController()
  readonly #taken: Lease[] = []
  readonly #working: Promise<unknown>[] = []

  constructor(instance: Instance) {
    this.#instance = instance
  }

  get signal(): AbortSignal {
    return this.#ending.signal
  }

  async take(id: TaskId): Promise<Lease> {
    const lease = new Lease(id, this.#instance, this.signal, new TaskMemory())
    this.#taken.push(lease)
    await lease.take()
    await awaitChangeover(lease)
    return lease
  }

  start(id: TaskId, work: (lease: Lease) => Promise<never>): void {
    this.#working.push(this.take(id).then(work).catch(this.fail))
  }

  readonly fail = (error: unknown): void => this.#ending.abort(error)

  async release(): Promise<void> {
    this.#ending.abort()
    await Promise.all(this.#working)
    await Promise.all(this.#taken.map((lease) => lease.release()))
  }
}

async function withLeases<Result>(
  instance: Instance,
  signal: AbortSignal,
  use: (leases: Leases) => Promise<Result>,
): Promise<Result> {
  const leases = new Leases(instance)
  signal.addEventListener('abort', () => leases.fail(signal.reason))
  try {
    return await use(leases)
  } catch (met) {
    const error = leases.signal.reason ?? met
    if (!isFenced(error)) throw error
    throw new PingmillError(`an instance of ${instance.options.appId} has started; stop it, and run this again`)
  } finally {
    await leases.release()
  }
}

function tasksIn({ application }: Instance, stage: Stage): TaskId[] {
  return tasksOf(stage, stage === 'decode' ? application.inputs : application.partitions)
}

/** Resolves once the stage after `stage` has taken all that it has committed. */
async function handedOn(instance: Instance, stage: 'decode' | 'fold', signal: AbortSignal): Promise<void> {
  const { board, notifier, supervisor } = instance
  await supervisor.once(signal, (cluster) => board.catchUp(cluster, signal))
  const marks = tasksIn(instance, stage).map((task) => board.of(task).mark)
  const next = stage === 'decode' ? 'fold' : 'roll-up'
  await notifier.until(() => board.ofStage(next).every(({ inputs }) => reaches(inputs, marks)), signal)
}

async function heldFold(lease: Lease): Promise<HeldFold> {
  const store = await restoreStore(lease)
  const task = await FoldTask.open(lease.instance, lease.checkpoint, store)
  const seal = sealFor(lease, task)
  return {
    store,
    async commit(step): Promise<void> {
      await commitFold(lease, task, { ...step, ...seal })
      // The catalog has a copy of the fold tasks' metadata, which a backup takes.
      if (step.kind === 'rebuilt')
        await recordSince(lease.cluster, lease.instance.application.names, step.topology, step.since)
    },
  }
}

async function addHistory(instance: Instance, leases: Leases, entries: AsyncIterable<readonly Entry[]>): Promise<void> {
  const tasks: [Lease, AggregateTask][] = []
  for (const id of tasksIn(instance, 'roll-up')) {
    const lease = await leases.take(id)
    tasks.push([lease, new AggregateTask(instance, lease.checkpoint, await restoreStore(lease))])
  }
  const taskOf = ([key]: Entry): (typeof tasks)[number] =>
    tasks[partitionOfText(splitGroupId(groupIdOfKey(key)).columns, tasks.length)]
  for await (const batch of entries) {
    for (const [[lease, task], groups] of groupBy(batch, taskOf))
      await lease.process(task, { groups }, () => ({ mark: lease.nextMark() }))
  }
}

function settle(instance: Instance, leases: Leases): Promise<void> {
  for (const task of tasksIn(instance, 'roll-up')) leases.start(task, runAggregate)
  return handedOn(instance, 'fold', leases.signal)
}

/** Lends `use` the application, once its tasks have adopted the topologies and folded what had been decoded. */
export async function holdApplication<Result>(
  instance: Instance,
  signal: AbortSignal,
  use: (state: HeldState) => Promise<Result>,
): Promise<Result> {
  const { board, control, application } = instance
  await withLeases(instance, signal, async (leases) => {
    for (const task of tasksIn(instance, 'fold')) leases.start(task, runFold)
    for (const task of tasksIn(instance, 'roll-up')) leases.start(task, runAggregate)
    await Promise.all([SINK, ...tasksIn(instance, 'decode')].map((task) => leases.take(task)))
    await handedOn(instance, 'decode', leases.signal)
  })
  return withLeases(instance, signal, async (leases) => {
    const folds: HeldFold[] = []
    for (const task of tasksIn(instance, 'fold')) folds.push(await heldFold(await leases.take(task)))
    return use({
      control,
      seal: board.of(SINK),
      coverage: coverageIn(board, application.inputs),
      folds,
      foldOf: (clientId) => folds[partitionOfText(clientId, folds.length)],
      addHistory: (groups) => withLeases(instance, signal, (others) => addHistory(instance, others, groups)),
      settle: () => withLeases(instance, signal, (others) => settle(instance, others)),
    })
  })
}
