import { STAGES, type Stage, type TaskId, taskName, tasksOf } from '../progress.js'

/** What an instance tells the group's leader. Tasks go by name. */
export interface Claim {
  readonly running: readonly string[]
  /** Those whose state is on its disk. */
  readonly stored: readonly string[]
  /** The partitions that it has seen in the ping topic. */
  readonly inputs: number
}

/** Shares each stage evenly among those that `mayRun` it. A task stays where it runs, or else goes where its state is. */
export function assign<Own extends Claim>(
  claims: ReadonlyMap<string, Own>,
  partitions: number,
  mayRun: (claim: Own, stage: Stage) => boolean = () => true,
): Map<string, TaskId[]> {
  const everyone = [...claims]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([id, claim]) => ({ id, claim, tasks: [] as TaskId[] }))
  const inputs = Math.max(...everyone.map(({ claim }) => (mayRun(claim, 'decode') ? claim.inputs : 0)))
  const counts: Record<Stage, number> = { decode: inputs, fold: partitions, 'roll-up': partitions, sink: 1 }

  for (const stage of STAGES) {
    const members = everyone.filter(({ claim }) => mayRun(claim, stage))
    const copiesOf = (task: TaskId): number =>
      members.filter(({ claim }) => claim.stored.includes(taskName(task))).length
    // Those with the fewest copies of their state choose first, so that the ones to move are those that cost least to.
    const all = tasksOf(stage, counts[stage])
    const unassigned = new Set(all.sort((a, b) => copiesOf(a) - copiesOf(b)))
    const share = Math.floor(counts[stage] / members.length)
    let spare = counts[stage] % members.length
    const offer = (tasks: TaskId[], task: TaskId): void => {
      const held = tasks.filter((other) => other.stage === stage).length
      if (!unassigned.has(task) || held > share || (held === share && spare === 0)) return
      if (held === share) spare--
      tasks.push(task)
      unassigned.delete(task)
    }
    for (const reason of ['running', 'stored'] as const) {
      for (const task of unassigned) {
        for (const { claim, tasks } of members) if (claim[reason].includes(taskName(task))) offer(tasks, task)
      }
    }
    for (const task of unassigned) {
      for (const { tasks } of members.toSorted((a, b) => a.tasks.length - b.tasks.length)) offer(tasks, task)
    }
  }
  return new Map(everyone.map(({ id, tasks }) => [id, tasks]))
}
