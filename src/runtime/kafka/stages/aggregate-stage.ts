import type { Window } from '../../../api/period.js'
import { editableGroups } from '../../../engine/aggregate.js'
import { addDelta, type Deltas } from '../../../engine/contributions.js'
import { expiredThrough } from '../../../engine/history.js'
import { laterSeal, type Seal } from '../../../engine/reopening.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { AggregateTask } from '../../../tasks/aggregate-task.js'
import { fromStored } from '../../../util/exact-sum.js'
import { deltaBlockCodec } from '../blocks.js'
import { restoreStore } from '../changelog.js'
import { noteAdopted } from '../changeover.js'
import { type DroppedSince, dropsIn, isOfDropped } from '../dropped.js'
import type { Lease } from '../lease.js'
import { least, type Mark, marksOf, promiseOf, SINK, type TaskProgress } from '../progress.js'
import { refillTables } from '../upkeep/refill.js'
import { CommitOrder } from './commit-order.js'
import { Input, type Intake } from './input.js'

const COMMIT_BYTES = 16 << 20

/** One commit's deltas, combined as they come. */
class DeltaIntake implements Intake {
  readonly lingerMs = 10_000
  readonly deltas: Deltas = new Map()
  readonly frontiers = new Map<string, Window>()
  readonly marks: Mark[]
  seal: Seal
  readonly #order: CommitOrder
  readonly #droppedSince: DroppedSince
  #bytes = 0

  constructor(
    { inputs, sealedThrough, reopening }: TaskProgress,
    folds: number,
    order: CommitOrder,
    droppedSince: DroppedSince,
  ) {
    this.#droppedSince = droppedSince
    this.#order = order
    this.marks = marksOf(inputs, folds)
    this.seal = { sealedThrough, reopening }
  }

  get isFull(): boolean {
    return this.#bytes >= COMMIT_BYTES
  }

  get expectsMore(): boolean {
    return this.marks.some(({ behind }) => behind)
  }

  async take(records: readonly KafkaRecord[]): Promise<void> {
    for (const { offset, value } of records) {
      const { source, mark, frontiers, deltas, ...seal } = deltaBlockCodec.decode(value as Buffer)
      if (!(await this.#order.admits(offset, { source, mark }))) continue
      const dropped = this.#droppedSince(offset)
      for (const { group, sums } of deltas)
        if (!isOfDropped(dropped, group)) addDelta(this.deltas, group, fromStored(sums))
      for (const { topology, window } of frontiers) {
        if (dropped.some((names) => names.topology === topology)) continue
        this.frontiers.set(topology, Math.max(window, this.frontiers.get(topology) ?? window))
      }
      this.seal = laterSeal(this.seal, seal)
      if (mark) this.marks[source] = mark
      this.#bytes += (value as Buffer).length
    }
  }
}

/** From a partition of `<app>.deltas` to the sums of groups and the group tables. */
export async function runAggregate(lease: Lease): Promise<never> {
  const { application, board } = lease.instance
  const store = await restoreStore(lease)
  const input = await Input.open(lease, application.names.deltas)
  const task = lease.run(new AggregateTask(lease.instance, lease.checkpoint, store))
  // An edit of a table's `value` makes no delta, and its topic would keep the old rows.
  if (lease.progress.adoptedAt === null) {
    for await (const groups of editableGroups(store, lease.instance.topologies))
      await lease.process(task, { groups }, () => ({ mark: lease.nextMark() }))
    await noteAdopted(lease)
  }
  const order = new CommitOrder(lease, input.position, 'fold')
  const droppedSince = dropsIn(lease.instance.control, input.position)
  for (;;) {
    await refillTables(lease, store)
    const intake = new DeltaIntake(lease.progress, application.partitions, order, droppedSince)
    await input.gather(intake)
    const { deltas, frontiers, seal, marks: inputs } = intake
    if (input.hasMoved) {
      const times = { watermark: least(inputs, 'watermark'), ...promiseOf(inputs) }
      const mark = lease.nextMark({ offset: input.offset, ...times })
      await lease.process(task, { deltas, frontiers, watermark: times.watermark, ...seal }, () => ({ mark, inputs }))
    }
    // A fold task of another instance may tell of a seal before the board does.
    const sealing = board.of(SINK)
    if (sealing.sealedThrough < seal.sealedThrough) continue
    const expiry = { ...seal, expiredThrough: Math.min(expiredThrough(sealing), seal.sealedThrough) }
    if (task.isSweepDue(expiry)) await lease.process(task, expiry, () => ({ mark: lease.nextMark() }))
  }
}
