import { randomUUID } from 'node:crypto'
import { METADATA_KEY } from '../../../engine/keys.js'
import { metadataCodec, namesOf, withoutTopology } from '../../../engine/metadata.js'
import { keyFilter, type TopologyNames } from '../../../engine/topology-keys.js'
import { deleteTopics, numbered, partitionCounts } from '../../../kafka-client/admin.js'
import type { OutgoingRecord } from '../../../kafka-client/batch-writer.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import { Sender } from '../../../kafka-client/producer.js'
import { readLatest, readToEnd } from '../../../kafka-client/reader.js'
import { TransactionalProducer } from '../../../kafka-client/transactions.js'
import type { ControlRecords } from '../../common/control.js'
import { DROPPING, type DropPlan, topologyToDrop } from '../../common/drop.js'
import { endRebuild } from '../../common/rebuild.js'
import { forgetTopology } from '../application.js'
import { ControlTopic } from '../control-topic.js'
import { DROPPED, type Drop } from '../dropped.js'
import { readProgress } from '../lag.js'
import {
  changelogOf,
  ProgressView,
  progressKey,
  SINK,
  type TaskId,
  taskName,
  taskProgressCodec,
  tasksOf,
} from '../progress.js'
import { TopicNames } from '../topics.js'
import { refuseWhileRunning, requireMetadata } from './applications.js'

class TopicDrop {
  readonly #cluster: Cluster
  readonly #names: TopicNames
  readonly #dropped: TopologyNames
  readonly #partitions: number
  readonly #sender: Sender

  constructor(cluster: Cluster, names: TopicNames, dropped: TopologyNames, partitions: number) {
    this.#cluster = cluster
    this.#names = names
    this.#dropped = dropped
    this.#partitions = partitions
    this.#sender = new Sender(cluster)
  }

  async topics(): Promise<string[]> {
    const topics = this.#dropped.tables.map((table) => this.#names.table(table))
    return [...(await partitionCounts(this.#cluster, topics)).keys()].sort()
  }

  async count(): Promise<number> {
    let count = 0
    for (const task of this.#tasks) {
      for await (const changes of this.#changesTo(task)) count += changes.filter(({ value }) => value === null).length
    }
    return count
  }

  /** Each step can be done twice. No instance starts between the first and the last. */
  async carryOut(control: ControlRecords): Promise<void> {
    const [cluster, names, { topology, tables }] = [this.#cluster, this.#names, this.#dropped]
    await refuseWhileRunning(cluster, names)
    await control.put(DROPPING, topology, this.#dropped)
    // An instance that froze, or was killed in a commit, can then add nothing.
    for (const task of [...this.#tasks, SINK])
      await TransactionalProducer.fence(cluster, `${names.appId}.${taskName(task)}`)
    for (const task of this.#tasks) for await (const changes of this.#changesTo(task)) await this.#send(changes)
    await this.#forgetProgress()

    const schemas = [...(await readLatest(cluster, names.catalog)).keys()].filter((key) =>
      tables.includes(JSON.parse(key).table),
    )
    await this.#send(schemas.map((key) => ({ topic: names.catalog, partition: 0, key, value: null })))
    const topics = await this.topics()
    if (topics.length > 0) await deleteTopics(cluster, topics)
    await forgetTopology(cluster, names, topology)

    const withRemains = [names.byClient, names.deltas, names.rollUpChangelog].flatMap((topic) =>
      numbered(topic, this.#partitions),
    )
    const drop: Drop = { ...this.#dropped, ends: await endsOf(cluster, withRemains) }
    await control.put(DROPPED, randomUUID(), drop)
    await endRebuild(control, topology)
    await control.put(DROPPING, topology, null)
  }

  get #tasks(): TaskId[] {
    return [...tasksOf('fold', this.#partitions), ...tasksOf('roll-up', this.#partitions)]
  }

  /** The records that take the topology out of a task's changelog, from which its store then follows. */
  async *#changesTo(task: TaskId): AsyncIterable<OutgoingRecord[]> {
    const changelog = changelogOf(this.#names, task)
    const isOwn = keyFilter(this.#dropped)
    let metadata: Buffer | undefined
    for await (const { records } of readToEnd(this.#cluster, [changelog])) {
      const keys = new Set<string>()
      for (const { key, value } of records) {
        if (value && isOwn(String(key))) keys.add(String(key))
        else if (value && String(key) === METADATA_KEY) metadata = Buffer.from(value)
      }
      yield [...keys].map((key) => ({ ...changelog, key, value: null }))
    }
    if (!metadata) return
    const value = metadataCodec.encode(withoutTopology(metadataCodec.decode(metadata), this.#dropped.topology))
    yield [{ ...changelog, key: METADATA_KEY, value }]
  }

  /** With no configuration in force, the next start has a changeover even if it gives the same topology again. */
  async #forgetProgress(): Promise<void> {
    const progress = new ProgressView(this.#partitions, await readLatest(this.#cluster, this.#names.progress))
    const records = [...this.#tasks, SINK].map((task) => {
      const stored = progress.of(task)
      const windows = stored.windows.filter(({ topology }) => topology !== this.#dropped.topology)
      const value = taskProgressCodec.encode({ ...stored, windows, configuration: '' })
      return { topic: this.#names.progress, partition: 0, key: progressKey(task), value }
    })
    await this.#send(records)
  }

  async #send(records: OutgoingRecord[]): Promise<void> {
    if (records.length > 0) await this.#sender.send(records)
  }
}

/** Changes nothing until the plan is carried out, which is refused while an instance runs. */
export async function planDrop(cluster: Cluster, appId: string, topology: string): Promise<DropPlan> {
  const names = new TopicNames(appId)
  const metadata = await requireMetadata(cluster, names)
  const control = await ControlTopic.open(cluster, names)
  const dropped = topologyToDrop(control, metadata.topologies.map(namesOf), topology)
  const drop = new TopicDrop(cluster, names, dropped, (await readProgress(cluster, names)).partitions)
  return {
    ...dropped,
    records: await drop.count(),
    topics: await drop.topics(),
    carryOut: () => drop.carryOut(control),
  }
}
