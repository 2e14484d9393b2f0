// How a longer retention reopens windows on Kafka:
//
//   1. Decode tasks see that it is due, and stop reading.
//   2. The sink waits for all sweeps to end, and commits the reopened seal.
//   3. Fold tasks commit that seal, and send it to the aggregate tasks ahead of any delta that needs it.
//   4. Decode tasks go on with it. What they had promised was late holds no longer, so the sink waits for new promises.

import { MICROS_PER_DAY } from '../../../api/time.js'
import { midnightBefore, reopened, type Seal, type SealContext } from '../../../engine/reopening.js'
import { describeReopening } from '../../../tasks/time-problems.js'
import type { Instance } from '../instance.js'
import type { Lease } from '../lease.js'
import { SINK } from '../progress.js'

function retainedFrom({ board, retention }: Instance): number {
  return midnightBefore(board.firmWatermark - retention.days * MICROS_PER_DAY)
}

function isDue(instance: Instance, { sealedThrough, reopening }: Seal): boolean {
  const marks = instance.board.ofStage('decode', instance.application.inputs).map(({ mark }) => mark)
  const promises = marks.filter(({ reopenings }) => reopenings === reopening.count).map(({ lateBefore }) => lateBefore)
  return retainedFrom(instance) < midnightBefore(Math.max(sealedThrough, ...promises))
}

/** For a decode task: the sink's seal, once no reopening is due or under way. */
export async function settledSeal({ instance, signal }: Lease): Promise<Seal> {
  const { board, notifier } = instance
  const isSettled = (): boolean => {
    const seal = board.of(SINK)
    return (
      !isDue(instance, seal) && board.ofStage('fold').every(({ reopening }) => reopening.count >= seal.reopening.count)
    )
  }
  while (!isSettled()) await notifier.until(isSettled, signal)
  return board.of(SINK)
}

/** For the sink. */
export async function reopenIfDue(lease: Lease, context: SealContext): Promise<void> {
  const { instance, progress } = lease
  const stores = [...instance.board.ofStage('fold'), ...instance.board.ofStage('roll-up')]
  const isSwept = stores.every(
    ({ reopening, sweptThrough }) =>
      reopening.count === progress.reopening.count && sweptThrough >= progress.sealedThrough,
  )
  if (!isSwept || !isDue(instance, progress)) return
  const sealing = await reopened(progress, retainedFrom(instance), context)
  await lease.step(() => lease.commit([], sealing))
  instance.problems.tell('info', describeReopening(sealing))
}
