import { countsOf } from '../../engine/counts.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { Tasks } from './group/tasks.js'
import type { Instance } from './instance.js'
import { totalsOf } from './lag.js'
import { type Mark, SINK } from './progress.js'

/** Whether a task whose `inputs` these are has taken the commits that the marks end. */
export function reaches(inputs: readonly Mark[], marks: readonly Mark[]): boolean {
  return marks.every(({ commits }, source) => (inputs[source]?.commits ?? 0) >= commits)
}

/** Resolves once all that the ping topic held at the start has passed every stage, on whichever instance. */
export async function untilCaughtUp(
  cluster: Cluster,
  instance: Instance,
  tasks: Tasks,
  signal: AbortSignal,
): Promise<void> {
  const { board, notifier, ending, topics, stopAt = [] } = instance
  const isSettled = (): boolean => tasks.confirmedAt > 0 && tasks.areRunning
  const isFolded = (): boolean => stopAt.every(({ partition, offset }) => board.foldedUpTo(partition) >= offset)
  const isMended = (): boolean =>
    topics.unfilled().length === 0 && board.ofStage('fold').every(({ inputs }) => topics.areOfPresentPings(inputs))
  await notifier.until(() => isSettled() && isFolded() && isMended(), signal)
  // If a partition has lost its tail, the folds' offsets are too high until they have caught up with its decode task.
  await board.catchUp(cluster, signal)
  const decodes = board.ofStage('decode', stopAt.length).map(({ mark }) => mark)
  await notifier.until(
    () => isFolded() && board.ofStage('fold').every(({ inputs }) => reaches(inputs, decodes)),
    signal,
  )

  await board.catchUp(cluster, signal)
  const folds = board.marks('fold')
  const covers = (inputs: readonly Mark[]): boolean => reaches(inputs, folds)
  await notifier.until(() => isSettled() && board.ofStage('roll-up').every(({ inputs }) => covers(inputs)), signal)

  if (ending.phase === 'reading') ending.phase = 'drained'
  notifier.announce()
  const isWrittenElsewhere = (): boolean => isSettled() && !tasks.has(SINK) && covers(board.of(SINK).inputs)
  await notifier.until(() => ending.phase === 'written' || isWrittenElsewhere(), signal)
  await instance.mirror.catchUp(cluster, signal)
  instance.options.events.log('info', 'caught up', { ...countsOf(totalsOf(board, instance.application.inputs).tally) })
  instance.problems.throwIfFailed()
}
