// The mishaps of topics that pingmill cannot mend by itself, each with what to do.

import { hasTopic, partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { isOpen, type Problem } from '../../../tasks/problems.js'
import { PingmillError } from '../../../util/errors.js'
import { acknowledgedIn, type ControlRecords } from '../../common/control.js'
import { refuseUnfinishedRebuild } from '../../common/rebuild.js'
import { ControlTopic } from '../control-topic.js'
import { readProgress } from '../lag.js'
import type { ProgressView } from '../progress.js'
import { stateLost, type TopicNames } from '../topics.js'
import { resetApplications } from './reset-record.js'
import {
  type Expectation,
  type Finding,
  hasReached,
  inputsOf,
  inspectTopics,
  nextGeneration,
  TOPIC,
  topicRecordsIn,
} from './topic-records.js'

/** Undefined unless the ping topic is another than the one that was read. */
function problemOfPings(expected: Expectation, { topic, fault, partitions }: Finding): Problem | undefined {
  const record = expected.records.get(topic)
  const needed = inputsOf(expected)
  const hasRead = expected.progress.ofStage('decode', needed).some(({ mark }) => mark.offset > 0)
  if (!fault || !hasRead) return undefined
  const problem = { kind: 'ping-topic-remade', subject: topic } as const
  const what = `the ping topic ${topic} ${fault}, so pings that it held unread are lost`
  const accept = `run "pingmill acknowledge ${problem.kind}" with --brokers and --app-id ${expected.names.appId}`
  const advice = `${accept} to keep the state and read the new topic from its start`
  if (partitions >= needed) return { ...problem, count: (record?.remakes ?? 0) + 1, message: `${what}; ${advice}` }
  // The counts and the watermark have a part for each partition that was read.
  const grow = `${partitions === 0 ? 'create it with' : 'grow it to'} at least ${needed} partitions`
  return { ...problem, message: `${what}; ${grow}, then ${advice}` }
}

/** Throws for the first finding that can neither be mended nor has been accepted. */
export function refuseFindings(expected: Expectation, control: ControlRecords, findings: readonly Finding[]): void {
  const { names, pings } = expected
  const lost = findings.find(({ topic, fault }) => fault && names.stateful.includes(topic))
  if (lost?.fault) throw stateLost(lost.topic, lost.fault)
  const found = findings.find(({ topic }) => topic === pings)
  const problem = found && problemOfPings(expected, found)
  if (problem && isOpen(problem, acknowledgedIn(control))) throw new PingmillError(problem.message)
}

/** For the command line, since no instance runs to report a remade ping topic. */
export async function pingTopicProblems(
  cluster: Cluster,
  control: ControlRecords,
  known: { readonly names: TopicNames; readonly pings: string; readonly progress: ProgressView },
): Promise<Problem[]> {
  const expected = { ...known, records: topicRecordsIn(control) }
  const [found] = await inspectTopics(cluster, expected, [known.pings])
  const problem = problemOfPings(expected, found)
  return problem ? [problem] : []
}

/** For a program that would make a file from a table's topic. */
export async function refuseUnfilled(cluster: Cluster, names: TopicNames, topic: string): Promise<void> {
  if (!(await hasTopic(cluster, names.catalog))) return
  const control = await ControlTopic.open(cluster, names)
  refuseUnfinishedRebuild(control)
  const records = topicRecordsIn(control)
  // Format 1 kept no record to hold a topic against.
  if (!records.has(topic)) return
  const expected = { names, pings: '', records, progress: await readProgress(cluster, names) }
  const [{ fault }] = await inspectTopics(cluster, expected, [topic])
  if (!fault && (hasReached(expected, topic, 'fold') || hasReached(expected, topic, 'roll-up'))) return
  throw new PingmillError(`the topic ${topic} was made anew or lost records; let "pingmill serve" fill it again first`)
}

/** Refuses to start an existing application on topics that are not those it left. It creates and changes nothing. */
export async function refuseDamagedTopics(
  cluster: Cluster,
  { id, names, pings }: { readonly id: string | undefined; readonly names: TopicNames; readonly pings: string },
  looksAt: readonly string[] = [...names.stateful, pings],
): Promise<void> {
  if (id && (await resetApplications(cluster, names)).has(id)) {
    throw new PingmillError(`a reset of ${names.appId} was cut short; run pingmill reset --yes again`)
  }
  const existing = await partitionCounts(cluster, names.stateful)
  const missing = names.stateful.find((topic) => !existing.has(topic))
  if (missing) throw stateLost(missing, 'was deleted')
  const control = await ControlTopic.open(cluster, names)
  const expected = { names, pings, records: topicRecordsIn(control), progress: await readProgress(cluster, names) }
  refuseFindings(expected, control, await inspectTopics(cluster, expected, looksAt))
}

/** Notes that tables' topics must be filled again. It comes before they are created, so that a kill cannot hide the loss. */
export async function markForRefill(
  control: ControlRecords,
  topics: readonly string[],
  partitions: number,
): Promise<void> {
  for (const topic of topics) {
    const before = topicRecordsIn(control).get(topic)
    await control.put(TOPIC, topic, { partitions, ...nextGeneration(before, undefined) })
  }
}
