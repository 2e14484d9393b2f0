import { addDeltas, type DeltaBatch, type Expiry, expireGroups, restateGroups } from '../engine/aggregate.js'
import { NEVER } from '../engine/expiry.js'
import type { WindowSets } from '../engine/tables.js'
import type { Entry, StoreReader } from '../state/store.js'
import { type Checkpoint, Task, type TaskContext, type Transaction } from './task.js'

/** Deltas to add, stored groups whose rows to compute again, or the next step of expiry when `isSweepDue`. */
export type AggregateInput = DeltaBatch | { readonly groups: readonly Entry[] } | Expiry

/** Owns a share of the groups and their store: it adds deltas to their sums, and expires them. Its output is the windows that changed. */
export class AggregateTask extends Task<AggregateInput, WindowSets> {
  readonly #store: StoreReader
  /** As of its last whole sweep. A new task sweeps once, since a shorter history moves this and not the seal. */
  #expiredThrough = NEVER

  constructor(context: TaskContext, checkpoint: Checkpoint, store: StoreReader) {
    super(context, checkpoint, 'expiring')
    this.#store = store
  }

  isSweepDue({ sealedThrough, expiredThrough }: Expiry): boolean {
    const isDue = sealedThrough > this.checkpoint.sweptThrough || expiredThrough !== this.#expiredThrough
    this.moveTo(isDue ? 'expiring' : 'running')
    return isDue
  }

  async process(input: AggregateInput, transaction: Transaction): Promise<WindowSets> {
    const { topologies } = this.context
    if ('groups' in input) return restateGroups(topologies, input.groups, transaction)
    const seal = this.learnSeal(input)
    const { sealedThrough } = seal
    if (sealedThrough > this.checkpoint.sweptThrough) this.moveTo('expiring')
    if ('deltas' in input) return addDeltas(this.#store, topologies, { ...input, ...seal }, transaction)
    if (await expireGroups(this.#store, topologies, { ...input, ...seal }, transaction)) {
      this.update({ sweptThrough: sealedThrough })
      this.#expiredThrough = input.expiredThrough
    }
    return new Map()
  }
}
