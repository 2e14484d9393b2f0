// What every task shares, in every runtime. A runtime gives a task its input as a message, and makes its commit durable.

import type { LimitFunction } from 'p-limit'
import type { Topology } from '../api/topology.js'
import { type Beginning, NOT_BEGUN } from '../engine/beginning.js'
import { type KeptCounts, NO_COUNTS } from '../engine/counts.js'
import { NEVER } from '../engine/expiry.js'
import type { Loss } from '../engine/mistakes.js'
import { laterSeal, NEVER_REOPENED, type Seal, sealOf } from '../engine/reopening.js'
import type { TableWriter } from '../engine/tables.js'
import type { InputTime } from '../engine/watermark.js'
import type { Problems } from './problems.js'
import type { TaskThreads } from './task-threads.js'

/**
 * The states of a task, and where each may move:
 *
 *   adopting   its stored state is being brought in line with the topologies of this start
 *   expiring   it takes input, and what only sealed windows needed may still be in its store
 *   running    it takes input, and has no work of its own
 *   failed     a commit failed, so its checkpoint may be ahead of its store; the runtime starts a new task
 */
const MOVES = {
  adopting: ['expiring', 'failed'],
  expiring: ['running', 'failed'],
  running: ['expiring', 'failed'],
  failed: [],
} as const

export type TaskState = keyof typeof MOVES

export interface TaskContext {
  readonly topologies: readonly Topology[]
  readonly problems: Problems
  /** Without them, all is folded and encoded in the main thread. */
  readonly taskThreads?: TaskThreads | undefined
  /** Lets the fold tasks that share a thread take turns: one runs while the last is committed, and fewer hold their output at once. */
  readonly inFoldTurn?: LimitFunction
  /** Is told whenever a task's state changes. */
  onMove?(): void
}

/** What a task must remember beside its store. A runtime commits it with the task's changes, and gives it back. */
export interface Checkpoint extends InputTime, Seal {
  readonly tally: KeptCounts
  /** The latest submission time that it has met. */
  readonly latest: number
  /** What only the windows that closed by this time needed has left its store. */
  readonly sweptThrough: number
  readonly losses: readonly Loss[]
  readonly beginning: Beginning
  /** For each topology that was added to its store later, the latest submission time that it met before. */
  readonly added: Readonly<Record<string, number>>
}

export const FIRST_CHECKPOINT: Checkpoint = {
  tally: NO_COUNTS,
  latest: NEVER,
  watermark: NEVER,
  recent: [],
  strays: [],
  reopening: NEVER_REOPENED,
  sealedThrough: NEVER,
  sweptThrough: NEVER,
  losses: [],
  beginning: NOT_BEGUN,
  added: {},
}

/** A runtime's side of one commit. Nothing that is written to it is seen, by the task or by anyone, until `commit`. */
export interface Transaction extends TableWriter {
  /** Of the keys and values that have been put. */
  readonly bytes: number
  /** Makes all of it durable or none, with the checkpoints of its tasks and the position of their input. */
  commit(): Promise<void>
  /** Lets go of what it holds, committed or not. */
  close(): void
}

export abstract class Task<Input, Output> {
  readonly context: TaskContext
  /** As the commit that is under way will leave it. */
  checkpoint: Checkpoint
  #state: TaskState

  constructor(context: TaskContext, checkpoint: Checkpoint, state: TaskState) {
    this.context = context
    this.checkpoint = checkpoint
    this.#state = state
  }

  get state(): TaskState {
    return this.#state
  }

  moveTo(state: TaskState): void {
    if (state === this.#state) return
    if (!MOVES[this.#state].some((next) => next === state))
      throw new Error(`a task cannot go from ${this.#state} to ${state}`)
    this.#state = state
    this.context.onMove?.()
  }

  /** Reads the task's store and writes only to `transaction`. Input and output are plain data, which threads can pass. */
  abstract process(input: Input, transaction: Transaction): Promise<Output>

  protected get seal(): Seal {
    return sealOf(this.checkpoint)
  }

  /** Goes on with the later of its own seal and this one. */
  protected learnSeal(given: Seal): Seal {
    const seal = laterSeal(this.checkpoint, given)
    this.update({ ...seal, sweptThrough: Math.min(this.checkpoint.sweptThrough, seal.sealedThrough) })
    return seal
  }

  protected update(changes: Partial<Checkpoint>): void {
    this.checkpoint = { ...this.checkpoint, ...changes }
  }
}

/** Takes one message through a task exactly once. */
export async function commit<Input, Output>(
  task: Task<Input, Output>,
  input: Input,
  transaction: Transaction,
  forward: (output: Output) => void | Promise<void>,
): Promise<Output> {
  try {
    // 1. The task writes its changes and its tables' rows into the transaction.
    const output = await task.process(input, transaction)
    // 2. Its output goes to the next task within the same transaction: by a call, or as records of a topic.
    await forward(output)
    // 3. The runtime makes all of that durable.
    await transaction.commit()
    // 4. Only now is what it left out told, since a commit that fails is done again.
    task.context.problems.met(transaction.mistakes)
    return output
  } catch (error) {
    task.moveTo('failed')
    throw error
  } finally {
    transaction.close()
  }
}
