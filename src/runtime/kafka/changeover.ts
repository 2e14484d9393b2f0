// A change of settings or topologies takes effect for all tasks at one point:
//
//   1. the group gives tasks only to instances of one configuration (group/assignor.ts)
//   2. each task fences its earlier owner, notes its configuration in its progress, and waits
//   3. once all have, the sink task records the ping topic and the topologies, and notes the configuration too, which lets all go on
//   4. the sink writes nothing until every stored state has been recomputed, and its deltas are in the tables

import { NEVER } from '../../engine/expiry.js'
import { digestFor, recordConfiguration } from '../common/configuration.js'
import { putInForce } from './application.js'
import type { Lease } from './lease.js'
import { SINK, type TaskProgress } from './progress.js'

/** Call it once the lease is taken. It resolves when the task may work. */
export async function awaitChangeover(lease: Lease): Promise<void> {
  const { instance, signal } = lease
  const { application, board, notifier, options } = instance
  const configuration = digestFor(options.configuration, 'tables')
  const agrees = (progress: TaskProgress): boolean => progress.configuration === configuration
  const note = (): Promise<unknown> => lease.step(() => lease.commit([], { configuration, adoptedAt: null }))
  if (lease.id.stage !== 'sink') {
    if (!agrees(lease.progress)) await note()
    return notifier.until(() => agrees(board.of(SINK)), signal)
  }

  if (!agrees(lease.progress)) {
    const readers = (): TaskProgress[] => [...board.ofStage('decode', application.inputs), ...board.ofStage('fold')]
    await notifier.until(() => [...readers(), ...board.ofStage('roll-up')].every(agrees), signal)
    // Pings that are decoded and not yet folded lack the fields of a new topology, so they too are before its start.
    const latest = Math.max(...readers().flatMap(({ latest, mark }) => [latest, ...mark.recent]))
    const notices = await putInForce(lease.cluster, application.names, options, latest === NEVER ? null : latest)
    for (const notice of notices) instance.problems.tell('info', notice)
    await note()
  }
  await instance.control.refresh()
  await recordConfiguration(instance.control, options.configuration)

  const isInTables = (fold: TaskProgress, partition: number): boolean =>
    agrees(fold) &&
    board
      .ofStage('roll-up')
      .every(({ inputs }) => (inputs[partition]?.commits ?? 0) >= (fold.adoptedAt ?? Number.POSITIVE_INFINITY))
  const commits = (): number => board.marks('fold').reduce((sum, mark) => sum + mark.commits, 0)
  const isWhole = (): boolean => board.ofStage('fold').every(isInTables)
  // The sink is not stalled as long as the recomputation gets somewhere.
  for (let before = commits(); !isWhole(); before = commits(), lease.memory.steps++) {
    await notifier.until(() => isWhole() || commits() > before, signal)
  }
}

/** For a task whose state is now in line with its configuration. */
export async function noteAdopted(lease: Lease): Promise<void> {
  const { adoptedAt, mark } = lease.progress
  if (adoptedAt === null) await lease.step(() => lease.commit([], { adoptedAt: mark.commits }))
}
