// A restore leaves the topics as if each task had made one commit, which holds its share of the backup. The tables'
// topics are marked as having lost their rows, so the first start fills them with the topologies that it is given.

import { DEFAULT_LIMITS } from '../../../decode/records.js'
import { NEVER } from '../../../engine/expiry.js'
import { METADATA_KEY } from '../../../engine/keys.js'
import { metadataCodec, namesOf } from '../../../engine/metadata.js'
import { addLosses, daysAmong, type Loss } from '../../../engine/mistakes.js'
import { EMPTY_PARCEL, type Parcel, parcelEntries, parcelOf, pingsOf } from '../../../engine/parcels.js'
import { numbered, partitionCounts, topicIds } from '../../../kafka-client/admin.js'
import { fits, Outbox, type OutgoingRecord } from '../../../kafka-client/batch-writer.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { endsOf, startsOf } from '../../../kafka-client/offsets.js'
import { nameOf } from '../../../kafka-client/partitions.js'
import { Sender } from '../../../kafka-client/producer.js'
import { linesIn } from '../../../sources/spool/spool-lines.js'
import type { Entry } from '../../../state/store.js'
import { PingmillError } from '../../../util/errors.js'
import { groupBy } from '../../../util/group-by.js'
import { acknowledgedIn } from '../../common/control.js'
import { type Backup, RESTORING, type TopicPlace } from '../../common/snapshot.js'
import {
  type Application,
  foundApplication,
  type KafkaSettings,
  prepareTopics,
  refuseOwnTopic,
  settingsOf,
} from '../application.js'
import { partitionOfText, pingBlockCodec } from '../blocks.js'
import { ControlTopic } from '../control-topic.js'
import { timestampAt } from '../lag.js'
import { COMMITS_KEY } from '../lease.js'
import { ledgerRecord } from '../ledger.js'
import {
  changelogOf,
  type Mark,
  NO_MARK,
  NO_PROGRESS,
  progressKey,
  SINK,
  type TaskId,
  type TaskProgress,
  taskName,
  taskProgressCodec,
  tasksOf,
} from '../progress.js'
import { PingInspector } from '../tools/outgoing-ping.js'
import { TopicSender } from '../tools/topic-sender.js'
import { DEFAULT_PARTITIONS, TopicNames } from '../topics.js'
import { markForRefill } from '../upkeep/refusals.js'
import { TOPIC, type TopicRecord } from '../upkeep/topic-records.js'
import { placementFor } from './placement.js'

type Target = Pick<KafkaSettings, 'appId' | 'topic' | 'partitions' | 'replicationFactor'> & {
  notify(notice: string): void
}
type Topics = Pick<Application, 'names' | 'partitions' | 'inputs' | 'maxRecordBytes'>

const BYTES_THAT_ALWAYS_FIT = 1024

export interface Restored {
  readonly partitions: number
  /** Whether the application goes on in the ping topic where the backup stood, and not from its start. */
  readonly goesOn: boolean
}

/** Gives the partition count to use. What this same restore has left is no obstacle, since it writes the same keys again. */
async function refuseUnlessEmpty(cluster: Cluster, target: Target, digest: string): Promise<number> {
  const names = new TopicNames(target.appId)
  const existing = await partitionCounts(cluster, names.stateful)
  const made = existing.get(names.byClient)
  const partitions = target.partitions ?? made ?? DEFAULT_PARTITIONS
  const ends = await endsOf(
    cluster,
    [...existing].flatMap(([topic, count]) => numbered(topic, count)),
  )
  const control = existing.has(names.catalog) ? await ControlTopic.open(cluster, names) : undefined
  const isRepeat = control?.all(RESTORING).has(digest)
  const other = 'give another --app-id, or remove it with "pingmill reset"'
  if (!isRepeat && ends.some(({ offset }) => offset > 0))
    throw new PingmillError(`the application ${names.appId} is not empty; ${other}`)
  const topic = (await settingsOf(cluster, names))?.topic ?? target.topic
  if (topic !== target.topic || partitions !== (made ?? partitions))
    throw new PingmillError(
      `${names.appId} was begun with ${made} partitions and --topic ${topic}; give those, or ${other}`,
    )
  return partitions
}

class TopicRestore {
  readonly #cluster: Cluster
  readonly #target: Target
  readonly #topics: Topics
  readonly #backup: Backup
  readonly #sender: Sender
  /** By partition name, where its last record ended. */
  readonly #ends = new Map<string, number>()
  #sending: Promise<void> = Promise.resolve()

  constructor(cluster: Cluster, target: Target, topics: Topics, backup: Backup) {
    const { foldChangelog, rollUpChangelog } = topics.names
    this.#cluster = cluster
    this.#target = target
    this.#topics = topics
    this.#backup = backup
    this.#sender = new Sender(cluster, { compresses: (topic) => topic === foldChangelog || topic === rollUpChangelog })
  }

  async loadStores(): Promise<void> {
    const { head, entries, parcels } = this.#backup
    const { partitions } = this.#topics
    const [folds, rollUps] = [tasksOf('fold', partitions), tasksOf('roll-up', partitions)]
    const tasksFor = placementFor(head.metadata, partitions)
    for await (const some of entries) await this.#store(some, tasksFor)
    let number = 0
    for await (const parcel of parcels) {
      for (const [partition, part] of this.#split(parcel, number % partitions))
        await this.#store(parcelEntries(number++, part), () => [folds[partition]])
    }
    await this.#store([[METADATA_KEY, metadataCodec.encode(head.metadata)]], () => folds)
    await this.#store([[COMMITS_KEY, Buffer.from('1')]], () => [...folds, ...rollUps])
  }

  /** The uploads that a spool held unread go to the ping topic, where the collector would have put them. */
  async sendUploads(): Promise<void> {
    const inspector = new PingInspector(DEFAULT_LIMITS)
    const sender = new TopicSender(this.#cluster.connection, this.#target)
    try {
      for await (const entries of this.#backup.uploads) {
        const pings = entries.flatMap(([origin, lines]) =>
          linesIn(lines).map((bytes) => inspector.inspect({ bytes, origin })),
        )
        const [refusal] = (await sender.send(pings)).values()
        if (refusal) throw new PingmillError(`an upload in the backup ${refusal}, and restore again`)
      }
    } finally {
      sender.close()
    }
  }

  /** `place` is where to go on in the ping topic. Without it, that is read from its start. */
  async writeProgress(place: TopicPlace['partitions'] | undefined): Promise<void> {
    const { names, partitions } = this.#topics
    const { checkpoint, windows, ledger } = this.#backup.head
    const { topic } = this.#target
    const { read, losses: gaps } = place ? { read: place, losses: [] } : await this.#fromStart()
    const decoded = read.map(({ leaderEpoch: _, ...reached }): Mark => ({ ...NO_MARK, ...reached, commits: 1 }))
    // Empty blocks say that pings have been read, so that a start holds its --topic and topologies against the application's.
    const blocks = decoded.map((mark, source) =>
      pingBlockCodec.encode({ source, mark, layout: '', strings: [], pings: Buffer.alloc(0) }),
    )
    await this.#send(
      numbered(names.byClient, partitions).flatMap((at) => blocks.map((value) => ({ ...at, key: null, value }))),
    )
    await this.#send(ledger.map((record) => ledgerRecord(names, record)))
    await this.#sending

    const { tally, beginning, watermark, losses, ...shared } = checkpoint
    const mark = { ...NO_MARK, commits: 1, watermark }
    const touched = Object.entries(windows).map(([topology, firstDays]) => ({ topology, firstDays }))
    const own = ({ stage, partition }: TaskId): Partial<TaskProgress> => {
      const isFirst = partition === 0
      if (stage === 'sink') return {}
      if (stage === 'roll-up') return { mark, inputs: Array(partitions).fill(mark) }
      if (stage === 'decode') {
        const input = { topic, leaderEpoch: read[partition].leaderEpoch }
        return { mark: decoded[partition], input, ...(isFirst && { beginning }) }
      }
      const offset = this.#ends.get(nameOf({ topic: names.byClient, partition })) ?? 0
      return { mark: { ...mark, offset }, inputs: decoded, ...(isFirst && { tally, windows: touched }) }
    }
    const tasks = [
      ...tasksOf('decode', read.length),
      ...tasksOf('fold', partitions),
      ...tasksOf('roll-up', partitions),
      SINK,
    ]
    // A task counts the damage that it has met, to tell the next from what has been acknowledged.
    const ownerOf = ({ subject }: Loss): string => tasks.map(taskName).find((name) => name === subject) ?? 'fold-0'
    const lost = groupBy(addLosses(losses, gaps), ownerOf)
    await this.#send(
      tasks.map((task) => {
        const progress = { ...NO_PROGRESS, ...shared, ...own(task), losses: lost.get(taskName(task)) ?? [] }
        return {
          topic: names.progress,
          partition: 0,
          key: progressKey(task),
          value: taskProgressCodec.encode(progress),
        }
      }),
    )
    await this.#sending
  }

  /** What retention has taken from the topic is a loss, unless the backup reaches as far. */
  async #fromStart(): Promise<{ read: TopicPlace['partitions']; losses: Loss[] }> {
    const { latest, watermark, recent, strays } = this.#backup.head.checkpoint
    const starts = await startsOf(this.#cluster, numbered(this.#target.topic, this.#topics.inputs))
    const losses: Loss[] = []
    for (const start of starts.filter(({ offset }) => offset > 0)) {
      const firstAt = Math.min(await timestampAt(this.#cluster, start), Date.now()) * 1000
      if (firstAt <= latest) continue
      const subject = nameOf(start)
      const message = `offsets 0 to ${start.offset - 1} of ${subject} were deleted before a restore, and may have held later pings than its backup; send those again from a copy`
      const days = daysAmong([Math.max(latest, 0), firstAt])
      losses.push({ kind: 'input-expired', subject, count: start.offset, message, days })
    }
    const unread = { watermark: NEVER, recent: [], strays: [], leaderEpoch: null }
    const read = starts.map(({ offset }, at) => ({ ...unread, offset, ...(at === 0 && { watermark, recent, strays }) }))
    return { read, losses }
  }

  /** By the partition of the fold task. Any task can hand deltas on, so those go to `anyPartition`. */
  #split(parcel: Parcel, anyPartition: number): [number, Parcel][] {
    const { layout, frontiers, deltas } = parcel
    const byTask = groupBy(pingsOf(parcel), ({ clientId }) => partitionOfText(clientId, this.#topics.partitions))
    const parts = [...byTask].map(([partition, pings]): [number, Parcel] => [partition, parcelOf(layout, pings)])
    if (frontiers.length + deltas.length > 0) parts.push([anyPartition, { ...EMPTY_PARCEL, frontiers, deltas }])
    return parts
  }

  #store(entries: readonly Entry[], tasksFor: (key: string) => readonly TaskId[]): Promise<void> {
    const { names, maxRecordBytes } = this.#topics
    const outbox = new Outbox()
    for (const [key, value] of entries) {
      for (const task of tasksFor(key)) {
        const { topic, partition } = changelogOf(names, task)
        const record = { topic, partition, key, value }
        if (value.length > BYTES_THAT_ALWAYS_FIT && !fits(record, maxRecordBytes))
          throw new PingmillError(
            `a state of ${value.length} bytes is too large for ${topic}; raise its max.message.bytes`,
          )
        outbox.add(record)
      }
    }
    return this.#send(outbox)
  }

  /** Resolves once the records before these are written, so that the next are made ready meanwhile. */
  async #send(records: readonly OutgoingRecord[] | Outbox): Promise<void> {
    await this.#sending
    this.#sending = this.#sender.send(records).then((ends) => {
      for (const end of ends) this.#ends.set(nameOf(end), end.offset)
    })
    this.#sending.catch(() => {})
  }
}

/** Loads a backup into an application that is empty, or holds a part of this same backup. None starts until it is whole. */
export async function restoreApplication(cluster: Cluster, target: Target, backup: Backup): Promise<Restored> {
  const { head, digest } = backup
  const { topic } = target
  const names = new TopicNames(target.appId)
  const tables = head.metadata.topologies.flatMap((entry) => namesOf(entry).tables.map((table) => names.table(table)))
  refuseOwnTopic(topic, [...names.own, ...tables])
  const partitions = await refuseUnlessEmpty(cluster, target, digest)
  const topics = await prepareTopics(cluster, target, partitions, [])
  const control = await ControlTopic.open(cluster, names)
  await control.put(RESTORING, digest, {})
  await foundApplication(cluster, names, topic, head.metadata)

  const restore = new TopicRestore(cluster, target, topics, backup)
  const id = (await topicIds(cluster, [topic])).get(topic)
  const goesOn = id !== undefined && id === head.input?.id && head.input.partitions.length > 0
  await restore.loadStores()
  await restore.writeProgress(goesOn ? head.input?.partitions : undefined)
  await restore.sendUploads()

  await markForRefill(control, tables, partitions)
  for (const { kind, name, value } of head.control) await control.put(kind, name, value)
  // An acknowledgement from the backup must not cover the next time that the topic is made anew.
  const remakes = acknowledgedIn(control)({ kind: 'ping-topic-remade', subject: topic }) ?? 0
  await control.put(TOPIC, topic, { id, partitions: topics.inputs, generation: '', remakes } satisfies TopicRecord)
  await control.put(RESTORING, digest, null)
  return { partitions, goesOn }
}
