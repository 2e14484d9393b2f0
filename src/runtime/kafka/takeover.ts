// What a task does between fencing its earlier owner and its first commit. That commit would also commit any records
// whose marker the brokers dropped (KAFKA-20734), so each such transaction is first ended as it really ended.

import { numbered } from '../../kafka-client/admin.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf, stableEndsOf } from '../../kafka-client/offsets.js'
import { describeProducers, type OpenTransaction, readOpenTransaction } from '../../kafka-client/open-transactions.js'
import { nameOf, type TopicPartition } from '../../kafka-client/partitions.js'
import type { TransactionalProducer } from '../../kafka-client/transactions.js'
import type { Problem } from '../../tasks/problems.js'
import { deltaBlockCodec, pingBlockCodec } from './blocks.js'
import { lostWrites, type Outcome, outcomeByProgress, outcomeByWrites, type ProducerStates } from './footprint.js'
import type { Instance } from './instance.js'
import {
  changelogOf,
  NO_PROGRESS,
  reachIn,
  type TaskId,
  type TaskProgress,
  taskName,
  taskProgressCodec,
} from './progress.js'

const LOOK_EVERY_MS = 100

/** What a takeover needs of a lease. */
interface NewOwner {
  readonly id: TaskId
  readonly instance: Instance
  readonly cluster: Cluster
  readonly signal: AbortSignal
  stopFor(problem: Problem, isMended: () => Promise<boolean>): Promise<void>
  stopForDamage(what: string): Promise<void>
}

/** All that a task may write to, but for the progress topic. */
export function outputsOf({ application, topologies, tableTopics }: Instance, id: TaskId): TopicPartition[] {
  const { names, partitions } = application
  if (id.stage === 'sink') return numbered(names.windows, 1)
  if (id.stage === 'decode') return [...numbered(names.byClient, partitions), ...numbered(names.deadLetters, 1)]
  const tables = topologies
    .flatMap(({ tables }) => tables)
    .filter(({ kind }) => kind === (id.stage === 'fold' ? 'client' : 'group'))
    .flatMap((table) => tableTopics.partitionsOf(table, id.partition))
  return [changelogOf(names, id), ...tables, ...(id.stage === 'fold' ? numbered(names.deltas, partitions) : [])]
}

async function valuesOf({ cluster }: NewOwner, hanging: OpenTransaction): Promise<Buffer[]> {
  const values: Buffer[] = []
  for await (const records of readOpenTransaction(cluster, hanging)) {
    for (const { value } of records) values.push(value as Buffer)
  }
  return values
}

async function outcomeInProgress(
  lease: NewOwner,
  hanging: OpenTransaction,
  states: ProducerStates,
): Promise<Outcome | undefined> {
  const pending = (await valuesOf(lease, hanging)).map((value) => taskProgressCodec.decode(value).footprint)
  return pending.length === 1 && pending[0] ? outcomeByWrites(pending[0], states) : undefined
}

async function outcomeElsewhere(
  lease: NewOwner,
  hanging: OpenTransaction,
  committed: TaskProgress,
): Promise<Outcome | undefined> {
  if (committed === NO_PROGRESS) return 'abort'
  if (committed.footprint) return outcomeByProgress(hanging, committed.footprint)
  // Format 1 has no footprint, but its blocks have their commit's number.
  const { byClient, deltas } = lease.instance.application.names
  const codec = { [byClient]: pingBlockCodec, [deltas]: deltaBlockCodec }[hanging.topic]
  if (!codec) return undefined
  const marks = (await valuesOf(lease, hanging)).map((value) => codec.decode(value).mark)
  const last = marks.findLastIndex((mark) => mark !== null && mark.commits <= committed.mark.commits)
  if (last < 0) return 'abort'
  return last === marks.length - 1 ? 'commit' : undefined
}

async function end(
  lease: NewOwner,
  producer: TransactionalProducer,
  hanging: OpenTransaction,
  outcome: Outcome | undefined,
): Promise<void> {
  const { topic, partition, firstOffset } = hanging
  const what = `the brokers left a transaction of ${taskName(lease.id)} open at offset ${firstOffset} of ${nameOf(hanging)}`
  if (outcome) {
    await producer.endAgain([hanging], outcome === 'commit')
    return lease.instance.problems.tell('warn', `${what}; it is now ${outcome === 'commit' ? 'committed' : 'aborted'}`)
  }
  const command = `kafka-transactions.sh abort --topic ${topic} --partition ${partition} --start-offset ${firstOffset}`
  const message = `${what}, and nothing shows how it ended, so that task waits. If the brokers' transaction log says that it was aborted, run "${command}"; otherwise recompute under a new --app-id`
  const isEnded = async (): Promise<boolean> => (await producer.hangingIn([hanging]))?.length === 0
  await lease.stopFor({ kind: 'hanging-transaction', subject: nameOf(hanging), message }, isEnded)
}

/** For brokers that cannot say whose a transaction is: waits until every one that is open now has ended. */
async function outwait({ cluster }: NewOwner, partitions: readonly TopicPartition[]): Promise<void> {
  const ends = await endsOf(cluster, partitions)
  while ((await stableEndsOf(cluster, partitions)).some(({ offset }, at) => offset < ends[at].offset)) {
    await cluster.pause(LOOK_EVERY_MS)
  }
}

/** Has each table's topic that lost what the task had committed filled again, and stops for any other. */
async function withoutLostWrites(
  lease: NewOwner,
  committed: TaskProgress,
  states: ProducerStates,
): Promise<TaskProgress> {
  const { id, instance, cluster } = lease
  const { footprint } = committed
  // A leader may have forgotten the producer, or lost all of its records, and then only the offsets tell.
  const ends = await endsOf(cluster, outputsOf(instance, id))
  const short = ends.filter(
    (end) => end.partition === id.partition && end.offset < reachIn(committed, end.topic).offset,
  )
  const lost = new Map(
    [...(footprint ? lostWrites(footprint, states) : []), ...short].map((at) => [nameOf(at), at.topic]),
  )
  if (lost.size === 0) return committed
  const damaged: string[] = []
  for (const [name, topic] of lost) {
    if (!(await instance.topics.mends(cluster, reachIn(committed, topic)))) damaged.push(name)
  }
  if (damaged.length > 0)
    await lease.stopForDamage(`${damaged.join(' and ')} lost records that ${taskName(id)} had committed`)
  const shortened = new Set(lost.values())
  return {
    ...committed,
    topics: committed.topics.map((reach) => (shortened.has(reach.topic) ? { ...reach, offset: 0 } : reach)),
    footprint: footprint && { ...footprint, writes: footprint.writes.filter((write) => !lost.has(nameOf(write))) },
  }
}

/** Gives the task's committed progress, once none of its transactions is open and its topics hold what it committed. */
export async function takeOver(lease: NewOwner, producer: TransactionalProducer): Promise<TaskProgress> {
  const { id, instance, cluster, signal } = lease
  const { board, application } = instance
  const progressAt = { topic: application.names.progress, partition: 0 }
  const outputs = outputsOf(instance, id)
  const described = await describeProducers(cluster, [progressAt, ...outputs])
  if (!described) await outwait(lease, outputs)
  const own = described?.filter(({ producerId }) => producerId === producer.producerId) ?? []
  const states = new Map(own.map((state) => [nameOf(state), state]))
  const hanging = (await producer.hangingIn(own.filter(({ firstOffset }) => firstOffset !== undefined))) ?? []

  // The progress comes first and alone: it decides the others, and no task can read its own until this one has ended.
  const inProgress = hanging.find(({ topic }) => topic === progressAt.topic)
  if (inProgress) await end(lease, producer, inProgress, await outcomeInProgress(lease, inProgress, states))
  await board.catchUp(cluster, signal)
  const committed = board.of(id)
  const whole = await withoutLostWrites(lease, committed, states)
  for (const open of hanging) {
    if (open !== inProgress) await end(lease, producer, open, await outcomeElsewhere(lease, open, committed))
  }
  return whole
}
