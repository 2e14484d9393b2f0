// What an application knows of each of its topics, as control records, and how the topics differ from that now.

import { createHash } from 'node:crypto'
import { hasTopic, numbered, partitionCounts, partitionsOf, topicIds } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { endsOf, stableEndsOf, startsOf } from '../../../kafka-client/offsets.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { Reader, readLatest } from '../../../kafka-client/reader.js'
import type { ControlRecords } from '../../common/control.js'
import { ControlTopic } from '../control-topic.js'
import { ProgressView, reachIn, type Stage, type TopicReach } from '../progress.js'
import type { Fault, TopicNames } from '../topics.js'

export const TOPIC = 'topic'

/** One record of the ping topic, which stands in for its id on brokers that keep none. */
interface Sample extends Position {
  readonly digest: string
}

export interface TopicRecord {
  readonly id?: string | undefined
  readonly sample?: Sample | undefined
  /** Of the ping topic, the most that it has had. Of the others, how many the application uses. */
  readonly partitions: number
  /** For a compacted topic, the sum of its first offsets, which only a deletion of records raises. */
  readonly starts?: number | undefined
  /** Empty at first. It changes when a table's topic must be filled again, or the ping topic read again. */
  readonly generation: string
  /** How many generations came before. */
  readonly remakes: number
}

/** A topic as it is now. One that does not exist has no partitions. */
export interface Finding extends Pick<TopicRecord, 'id' | 'sample' | 'partitions' | 'starts'> {
  readonly topic: string
  readonly fault: Fault | undefined
}

/** What topics are held against. */
export interface Expectation {
  readonly names: TopicNames
  readonly pings: string
  readonly records: ReadonlyMap<string, TopicRecord>
  readonly progress: ProgressView
}

export function topicRecordsIn(control: ControlRecords): ReadonlyMap<string, TopicRecord> {
  return control.all<TopicRecord>(TOPIC)
}

export function generationIn(records: ReadonlyMap<string, TopicRecord>, topic: string): string {
  return records.get(topic)?.generation ?? ''
}

/** Empty unless a task has committed under this name. It does not wait for open transactions. */
export async function progressRecordsOf(cluster: Cluster, names: TopicNames): Promise<Map<string, Buffer>> {
  if (!(await hasTopic(cluster, names.progress))) return new Map()
  return readLatest(cluster, names.progress, await stableEndsOf(cluster, [{ topic: names.progress, partition: 0 }]))
}

/** How many tasks fold, and how many roll up. Partitions that were added to `<app>.by-client` later stay empty. */
export async function partitionsInUse(cluster: Cluster, names: TopicNames): Promise<number> {
  const control = (await hasTopic(cluster, names.catalog)) ? await ControlTopic.open(cluster, names) : undefined
  const recorded = control && topicRecordsIn(control).get(names.byClient)
  if (recorded) return recorded.partitions
  // Format 1 has no record, but each roll-up has a mark from each fold.
  const { inputs } = new ProgressView(1, await progressRecordsOf(cluster, names)).of({ stage: 'roll-up', partition: 0 })
  return inputs.length || (await partitionsOf(cluster, names.byClient)).length
}

const digestOf = (bytes: Buffer | string): string => createHash('sha256').update(bytes).digest('hex').slice(0, 12)

/** The same on every instance that sees the same change, so that none need lead. */
export function nextGeneration(
  before: TopicRecord | undefined,
  id: string | undefined,
): Pick<TopicRecord, 'generation' | 'remakes'> {
  return { generation: digestOf(`${before?.generation} ${id}`), remakes: (before?.remakes ?? 0) + 1 }
}

/** Whether every task of a stage has filled the present generation of a topic. */
export function hasReached({ records, progress }: Expectation, topic: string, stage: Stage): boolean {
  const generation = generationIn(records, topic)
  return progress.ofStage(stage).every((task) => reachIn(task, topic).generation === generation)
}

/** How many partitions the ping topic has had. Format 1 has no record of that, but a mark from each. */
export function inputsOf({ pings, records, progress }: Expectation): number {
  return records.get(pings)?.partitions ?? Math.max(progress.of({ stage: 'fold', partition: 0 }).inputs.length, 1)
}

/** How far each partition of a topic is known to have reached in its present generation. */
function reachedIn(expected: Expectation, topic: string): number[] {
  const { names, pings, records, progress } = expected
  const generation = generationIn(records, topic)
  const ifPresent = (reach: TopicReach, offset = reach.offset): number => (reach.generation === generation ? offset : 0)
  if (topic === pings) {
    const tasks = progress.ofStage('decode', inputsOf(expected))
    return tasks.map((task) => ifPresent(reachIn(task, topic), task.mark.offset))
  }
  const stages: Stage[] = ['fold', 'roll-up', 'sink']
  return numbered(topic, topic === names.windows ? 1 : progress.partitions).map(({ partition }) =>
    Math.max(...stages.map((stage) => ifPresent(reachIn(progress.of({ stage, partition }), topic)))),
  )
}

/** The first record at or after a position. */
async function sampleAt(cluster: Cluster, at: Position): Promise<Sample | undefined> {
  const [{ records }] = await new Reader(cluster, [at], { waitMs: 0, maxBytes: 1, ahead: false }).poll()
  const { topic, partition } = at
  return records[0] && { topic, partition, offset: records[0].offset, digest: digestOf(records[0].value ?? '') }
}

/** For a ping topic with no id to go by: it is another if it is shorter, or has another record where one was seen. */
async function bySample(cluster: Cluster, expected: Expectation, found: Finding): Promise<Finding> {
  const known = expected.records.get(found.topic)?.sample
  const partitions = numbered(found.topic, found.partitions)
  const [starts, ends] = [await startsOf(cluster, partitions), await endsOf(cluster, partitions)]
  const holds = ({ partition, offset }: Position): boolean =>
    offset >= starts[partition]?.offset && offset < ends[partition].offset
  const isShorter = reachedIn(expected, found.topic).some((offset, at) => offset > (ends[at]?.offset ?? 0))
  const now = known && holds(known) ? await sampleAt(cluster, known) : undefined
  const isComparable = now !== undefined && now.offset === known?.offset
  if (isComparable && now.digest === known.digest && !isShorter) return { ...found, sample: known }
  // Retention keeps the newest record longest. The very last offset may be a transaction's marker.
  const newest = ends.map((end) => ({ ...end, offset: Math.max(end.offset - 2, starts[end.partition].offset) }))
  const [from] = found.id ? [] : newest.filter(holds)
  const sample = from && (await sampleAt(cluster, from))
  return { ...found, sample, fault: isShorter || isComparable ? 'was deleted and made anew' : undefined }
}

/** Compares topics with what is known of them: by id, and those that tasks write to also by their offsets. */
export async function inspectTopics(
  cluster: Cluster,
  expected: Expectation,
  topics: readonly string[],
): Promise<Finding[]> {
  const { names, pings, records } = expected
  const unmeasured = [pings, ...names.shared]
  // Read before the offsets are asked for, since tasks go on meanwhile.
  const reached = new Map(topics.map((topic) => [topic, reachedIn(expected, topic)]))
  const known = new Map(records)
  const [ids, counts] = [await topicIds(cluster, topics), await partitionCounts(cluster, topics)]
  const countOf = (topic: string): number => (ids.has(topic) ? (counts.get(topic) ?? 0) : 0)
  const measured = topics
    .filter((topic) => !unmeasured.includes(topic))
    .flatMap((topic) => numbered(topic, Math.min(countOf(topic), reached.get(topic)?.length ?? 0)))
  const [allStarts, allEnds] = [await startsOf(cluster, measured), await endsOf(cluster, measured)]

  const findings: Finding[] = []
  for (const topic of topics) {
    const [record, id, partitions] = [known.get(topic), ids.get(topic), countOf(topic)]
    const starts = allStarts.reduce((sum, start) => sum + (start.topic === topic ? start.offset : 0), 0)
    // A task stops by itself for a changelog that has lost its tail, which an operator may accept.
    const isShort = (end: Position): boolean =>
      end.topic === topic && !names.own.includes(topic) && end.offset < (reached.get(topic)?.[end.partition] ?? 0)
    let fault: Fault | undefined
    if (partitions === 0) fault = 'was deleted'
    else if (id && record?.id && id !== record.id) fault = 'was deleted and made anew'
    else if (allEnds.some(isShort) || starts > (record?.starts ?? starts)) fault = 'has lost records'
    const found = { topic, id, partitions, starts, fault }
    findings.push(topic === pings && !(id && record?.id) && !fault ? await bySample(cluster, expected, found) : found)
  }
  return findings
}
