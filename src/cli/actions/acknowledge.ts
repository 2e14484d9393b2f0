import type { Loss } from '../../engine/mistakes.js'
import { partitionsOf } from '../../kafka-client/admin.js'
import { acknowledge, type ControlRecords, openProblems } from '../../runtime/common/control.js'
import { readState } from '../../runtime/embedded/read-state.js'
import { pingTopicOf } from '../../runtime/kafka/application.js'
import { ControlTopic } from '../../runtime/kafka/control-topic.js'
import { readProgress, totalsOf } from '../../runtime/kafka/lag.js'
import { noSuchApplication } from '../../runtime/kafka/tools/applications.js'
import { TopicNames } from '../../runtime/kafka/topics.js'
import { pingTopicProblems } from '../../runtime/kafka/upkeep/refusals.js'
import { PROBLEM_KINDS, type Problem } from '../../tasks/problems.js'
import { UsageError } from '../../util/errors.js'
import { type PlaceFlags, withCluster } from '../kafka-connection.js'
import { printable } from '../terminal.js'

async function acknowledgeIn(
  control: ControlRecords,
  losses: readonly Loss[],
  kind: string | undefined,
  found: readonly Problem[] = [],
): Promise<string[]> {
  const waiting = openProblems(control, losses, found).filter(({ count }) => count !== undefined)
  const chosen = waiting.filter((problem) => problem.kind === kind)
  for (const problem of chosen) await acknowledge(control, problem)
  if (chosen.length > 0) return chosen.map(({ message }) => `Acknowledged: ${printable(message)}`)
  if (waiting.length === 0) return ['No problem is waiting to be acknowledged.']
  return [
    ...waiting.map((problem) => `${problem.kind}: ${printable(problem.message)}`),
    'Nothing was changed. Name one of these kinds to acknowledge it.',
  ]
}

export async function acknowledgeCommand(kind: string | undefined, flags: PlaceFlags): Promise<void> {
  if (kind !== undefined && !Object.hasOwn(PROBLEM_KINDS, kind)) {
    throw new UsageError(
      `there is no kind of problem named ${JSON.stringify(kind)}; "pingmill acknowledge" lists those that wait`,
    )
  }
  const lines =
    flags.state !== undefined
      ? await readState(flags.state, [], ({ control, progress }) => acknowledgeIn(control, progress.losses, kind))
      : await withCluster(flags, async (cluster) => {
          const names = new TopicNames(flags.appId)
          const topic = await pingTopicOf(cluster, names)
          if (topic === undefined) throw await noSuchApplication(cluster, flags.appId)
          const [progress, control] = [await readProgress(cluster, names), await ControlTopic.open(cluster, names)]
          const { losses } = totalsOf(progress, (await partitionsOf(cluster, topic)).length)
          const found = await pingTopicProblems(cluster, control, { names, pings: topic, progress })
          return acknowledgeIn(control, losses, kind, found)
        })
  console.log(lines.join('\n'))
}
