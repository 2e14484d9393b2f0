import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { partitionCounts } from '../../../kafka-client/admin.js'
import { Cluster } from '../../../kafka-client/cluster.js'
import { typeOf } from '../../../kafka-client/failures.js'
import { GroupMember, type GroupOptions } from '../../../kafka-client/group.js'
import type { TopicPartition } from '../../../kafka-client/partitions.js'
import { pause } from '../../../util/concurrency.js'
import { PingmillError, UsageError } from '../../../util/errors.js'
import { configurationIn } from '../../common/configuration.js'
import { refuseIfReset } from '../application.js'
import type { Instance } from '../instance.js'
import { STAGES, type Stage, type TaskId, taskName } from '../progress.js'
import { type Agreement, agree, disagreements, type Member, roleIn } from './agreement.js'
import { assign, type Claim } from './assignor.js'
import type { Tasks } from './tasks.js'

const PROTOCOL = 'pingmill-1'
const HEARTBEAT_MS = 1000
const HOUSEKEEPING_MS = 5000
const LEAVE_PATIENCE_MS = 10_000
const LAST_OFFSETS_MS = 1000

/** Keeps this instance in the application's consumer group, and its tasks in step with what the group gives it. */
export class Membership {
  /** Whether the tables and files are made with this instance's configuration, as of its last join. */
  isInForce = true
  readonly #instance: Instance
  readonly #tasks: Tasks
  /** The group sees each task as the partition that it reads, so that Kafka's own tools can show it. */
  readonly #topics: Record<Stage, string>
  readonly #options: GroupOptions
  readonly #idFile: string
  #member: GroupMember | undefined
  #keptHouseAt = Date.now()

  constructor(instance: Instance, tasks: Tasks) {
    const { options, application } = instance
    const { byClient, deltas, windows } = application.names
    this.#instance = instance
    this.#tasks = tasks
    this.#topics = { decode: options.topic, fold: byClient, 'roll-up': deltas, sink: windows }
    const sessionTimeoutMs = Math.round(options.sessionTimeoutSeconds * 1000)
    this.#options = {
      groupId: options.appId,
      protocol: PROTOCOL,
      topics: Object.values(this.#topics),
      sessionTimeoutMs,
    }
    this.#idFile = join(options.folder, 'member')
  }

  /** Ends only by failing. */
  async attend(cluster: Cluster, signal: AbortSignal): Promise<never> {
    const member = this.#member?.through(cluster) ?? new GroupMember(cluster, this.#options)
    // This instance holds the state folder, so the last one that did is dead.
    if (!this.#member && existsSync(this.#idFile)) await member.leave(readFileSync(this.#idFile, 'utf8'))
    this.#member = member
    for (;;) {
      this.#tasks.confirmedAt = 0
      if (member.id === '') {
        this.#tasks.assign([])
        await refuseIfReset(cluster, this.#instance.application)
      }
      let askedAt = performance.now()
      let isStable = await this.#join(member, signal)
      while (isStable) {
        this.#tasks.confirmedAt = askedAt
        this.#instance.notifier.announce()
        await pause(Math.min(HEARTBEAT_MS, this.#options.sessionTimeoutMs / 4), signal)
        askedAt = performance.now()
        isStable = (await member.heartbeat()) && (await this.#keepHouse(cluster, member))
      }
    }
  }

  /** Lets the others take `tasks` over at once. If Kafka cannot be told, they wait for the session to end. */
  async leave(tasks: readonly TaskId[]): Promise<void> {
    if (!this.#member) return
    const cluster = new Cluster(this.#instance.options.connection, { patienceMs: 0 })
    const timer = setTimeout(() => cluster.close(), LEAVE_PATIENCE_MS)
    const member = this.#member.through(cluster)
    await this.#instance.board.catchUp(cluster, AbortSignal.timeout(LAST_OFFSETS_MS)).catch(() => {})
    await this.#showOffsets(member, tasks).catch(() => {})
    await member.leave().catch(() => {})
    clearTimeout(timer)
    cluster.close()
  }

  async #join(member: GroupMember, signal: AbortSignal): Promise<boolean> {
    const { application, options } = this.#instance
    const running = this.#tasks.ids.map(taskName)
    const own = { name: this.#instance.name, configuration: options.configuration }
    const claim: Claim & Member = { ...own, running, stored: this.#tasks.stored(), inputs: application.inputs }
    const share = await member
      .join(Buffer.from(JSON.stringify(claim)), (notes, announce) => this.#share(notes, announce))
      .catch(this.#explain)
    writeFileSync(this.#idFile, member.id)
    signal.throwIfAborted()
    if (!share) return false
    // A leader of format 1 announces nothing.
    const agreement: Agreement = member.news.length > 0 ? JSON.parse(String(member.news)) : agree([claim], undefined)
    this.#instance.problems.set('the group', disagreements(agreement, own))
    this.isInForce = roleIn(agreement, own.configuration) === 'all'
    const tasks = share.map(({ topic, partition }) => ({
      // The leader names the topic of pings that it was given, which may be another.
      stage: STAGES.find((stage) => this.#topics[stage] === topic) ?? 'decode',
      partition,
    }))
    this.#tasks.assign(tasks)
    this.#tasks.hasJoined = true
    options.events.log('info', `joined the group ${options.appId} with ${tasks.length} tasks`, {
      tasks: tasks.map(taskName),
    })
    return true
  }

  #share(notes: Map<string, Buffer>, announce: (news: Buffer) => void): Map<string, TopicPartition[]> {
    const ofFormat1 = { name: 'an older pingmill', configuration: {} }
    const claims = new Map<string, Claim & Member>(
      [...notes].map(([id, note]) => [id, { ...ofFormat1, ...JSON.parse(String(note)) }]),
    )
    const agreement = agree([...claims.values()], configurationIn(this.#instance.control))
    announce(Buffer.from(JSON.stringify(agreement)))
    const mayRun = ({ configuration }: Member, stage: Stage): boolean => {
      const role = roleIn(agreement, configuration)
      return role === 'all' || (role === 'tables' && stage !== 'sink')
    }
    const shares = [...assign(claims, this.#instance.application.partitions, mayRun)]
    return new Map(shares.map(([id, tasks]) => [id, tasks.map((task) => this.#partitionOf(task))]))
  }

  #partitionOf({ stage, partition }: TaskId): TopicPartition {
    return { topic: this.#topics[stage], partition }
  }

  /** Whether the assignment still stands. */
  async #keepHouse(cluster: Cluster, member: GroupMember): Promise<boolean> {
    if (Date.now() - this.#keptHouseAt < HOUSEKEEPING_MS) return true
    this.#keptHouseAt = Date.now()
    await this.#tasks.removeUnusedState(cluster)
    const { application, options } = this.#instance
    const inputs = (await partitionCounts(cluster, [options.topic])).get(options.topic) ?? 0
    if (inputs <= application.inputs) return this.#showOffsets(member, this.#tasks.ids)
    application.inputs = inputs
    return false
  }

  /** For tools that watch a group's lag. Nothing here reads these offsets back. */
  async #showOffsets(member: GroupMember, tasks: readonly TaskId[]): Promise<boolean> {
    const positions = tasks
      .filter(({ stage }) => stage !== 'sink')
      .map((task) => ({ ...this.#partitionOf(task), offset: this.#instance.board.of(task).mark.offset }))
    return positions.length === 0 || member.commitOffsets(positions)
  }

  readonly #explain = (error: unknown): never => {
    const { appId, sessionTimeoutSeconds } = this.#instance.options
    if (typeOf(error) === 'INVALID_SESSION_TIMEOUT') {
      const limits = 'group.min.session.timeout.ms and group.max.session.timeout.ms'
      throw new UsageError(
        `the brokers refuse --session-timeout ${sessionTimeoutSeconds}; keep it within their ${limits}`,
      )
    }
    if (typeOf(error) !== 'INCONSISTENT_GROUP_PROTOCOL') throw error
    throw new PingmillError(`the consumer group ${appId} is in use by another program; give another --app-id`)
  }
}
