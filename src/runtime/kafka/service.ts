import { hostname } from 'node:os'
import { resolve } from 'node:path'
import pLimit from 'p-limit'
import type { Rejection, Upload } from '../../decode/records.js'
import { NO_COUNTS } from '../../engine/counts.js'
import { type Coverage, coverageOf } from '../../engine/coverage.js'
import type { Loss } from '../../engine/mistakes.js'
import { type ClientReport, reportOnClient } from '../../engine/stored-client.js'
import { numbered, partitionCounts } from '../../kafka-client/admin.js'
import { Cluster } from '../../kafka-client/cluster.js'
import { endsOf } from '../../kafka-client/offsets.js'
import { claimStateFolder, inspectStateFolder } from '../../state/state-folder.js'
import { Problems, problemOfLoss } from '../../tasks/problems.js'
import type { TableView } from '../../tasks/table-view.js'
import { Notifier, newController } from '../../util/concurrency.js'
import { PingmillError } from '../../util/errors.js'
import { changesFrom } from '../common/configuration.js'
import { acknowledgedIn, watchProblems } from '../common/control.js'
import { refuseUnfinishedRebuild, removeRebuildFolder } from '../common/rebuild.js'
import { Retention, retentionShownBy } from '../common/retention.js'
import type { Service, ServiceStatus } from '../common/service.js'
import { applicationIdOf, type KafkaServiceOptions, setUpApplication } from './application.js'
import { partitionOfText } from './blocks.js'
import { BrokerClock } from './broker-clock.js'
import { untilCaughtUp } from './caught-up.js'
import { ControlTopic } from './control-topic.js'
import { recentDeadLetters } from './dead-letters.js'
import { Membership } from './group/membership.js'
import { Tasks } from './group/tasks.js'
import type { Instance } from './instance.js'
import { coverageIn, type Lag, lagOf, readProgress, totalsOf } from './lag.js'
import { Mirror } from './mirror.js'
import { least, ProgressBoard, SINK } from './progress.js'
import { pingBlockPool } from './stages/ping-block-pool.js'
import { StallWatch } from './stalls.js'
import { Supervisor } from './supervisor.js'
import { TableTopics } from './table-topics.js'
import { TimeWatch } from './time-watch.js'
import { TopicNames } from './topics.js'
import { copiesAt, keepMarksOf, refuseLastCopies, taskFoldersIn } from './upkeep/last-copy.js'
import { TopicWatch } from './upkeep/topic-watch.js'
import { Uploads } from './uploads.js'

const QUERY_TIMEOUT_MS = 3000
const CHECK_FOLDER_MS = 5000

export interface InstanceOptions extends KafkaServiceOptions {
  /** An instance that is given this joins no group, and stops once it has run. */
  readonly rebuild?: { readonly topology: string; run(instance: Instance, signal: AbortSignal): Promise<void> }
}

/** A state folder has one instance at a time, so a restart keeps the name. */
const instanceName = (folder: string): string => `${hostname()}:${resolve(folder)}`

/** One instance of an application on Kafka. It waits for Kafka in the background, and is not ready until then. */
export class KafkaService implements Service {
  readonly tables: TableView
  readonly stopped: Promise<void>
  readonly #options: InstanceOptions
  readonly #mirror: Mirror
  readonly #notifier: Notifier
  readonly #problems: Problems
  readonly #supervisor: Supervisor
  readonly #uploads: Uploads
  readonly #clock: BrokerClock
  readonly #stopping = newController()
  #running: { readonly instance: Instance; readonly tasks: Tasks } | undefined
  #failure: { readonly error: unknown } | undefined
  #queries: Cluster | undefined
  readonly #controlCluster: Cluster
  #lag: Omit<Lag, 'inputs'> = { heldBackBy: null, lagRecords: 0, lagSeconds: 0 }

  private constructor(options: InstanceOptions, mirror: Mirror, notifier: Notifier) {
    this.tables = mirror.tables
    this.#options = options
    this.#mirror = mirror
    this.#notifier = notifier
    this.#problems = new Problems(options.events.log)
    this.#clock = new BrokerClock(instanceName(options.folder), this.#problems)
    this.#supervisor = new Supervisor(options.connection, this.#problems)
    this.#controlCluster = this.#supervisor.connect()
    this.#uploads = new Uploads(this.#supervisor.connection, options.topic)
    this.stopped = this.#live()
    // Its owner may ask later than it fails.
    this.stopped.catch(() => {})
  }

  static async start(options: InstanceOptions): Promise<KafkaService> {
    // One of an earlier format keeps its mark until the start is sure, so that its own version can still open it.
    if (inspectStateFolder(options.folder)?.transport !== 'kafka') claimStateFolder(options.folder, 'kafka')
    const notifier = new Notifier()
    const mirror = await Mirror.open(options, notifier)
    removeRebuildFolder(options.folder)
    const service = new KafkaService(options, mirror, notifier)
    // The folder may be from before a reset, and nothing should be read from it until that is known.
    await notifier.atMost(CHECK_FOLDER_MS, () => mirror.isVouchedFor, service.#stopping.signal)
    return service
  }

  /** Until Kafka is reached, nothing is known to be missing. */
  get coverage(): Coverage {
    const instance = this.#running?.instance
    return instance
      ? coverageIn(instance.board, instance.application.inputs)
      : { ...coverageOf([]), isUnrecorded: true }
  }

  submit(upload: Upload): Promise<void> {
    return this.#uploads.submit(upload)
  }

  now(): number {
    return this.#clock.now()
  }

  async status(): Promise<ServiceStatus> {
    if (!this.#running) {
      const problems = this.#problems.open
      return {
        ready: false,
        tally: NO_COUNTS,
        watermark: null,
        ...this.#lag,
        restore: null,
        stateBytes: 0,
        problems,
        losses: [],
      }
    }
    const { instance, tasks } = this.#running
    const lag = await this.#query((cluster) => lagOf(cluster, instance.board, this.#options.topic))
    if (lag) this.#lag = { heldBackBy: lag.heldBackBy, lagRecords: lag.lagRecords, lagSeconds: lag.lagSeconds }
    const { leases } = tasks
    const restores = [this.#mirror, ...leases].flatMap(({ restore }) => restore ?? [])
    const totals = totalsOf(instance.board, instance.application.inputs)
    this.#problems.set('losses', totals.losses.map(problemOfLoss))
    const isRestored =
      this.#mirror.isCurrent && restores.length === 0 && instance.topics.unfilled('client').length === 0
    return {
      ready: lag !== undefined && tasks.hasJoined && isRestored,
      ...totals,
      ...this.#lag,
      restore:
        restores.length === 0 ? null : restores.reduce((a, b) => ({ done: a.done + b.done, total: a.total + b.total })),
      problems: this.#problems.open,
      ignoredBy: this.#problems.findings.ignoredBy,
      stateBytes: leases.reduce(
        (sum, { replica }) => sum + (replica?.store.sizeInBytes() ?? 0),
        this.#mirror.store.sizeInBytes(),
      ),
    }
  }

  /** Only the instance that folds a client knows its document ids, and whether it was deleted. */
  client(clientId: string): Promise<ClientReport | undefined> {
    const partition = partitionOfText(clientId, this.#running?.instance.application.partitions ?? 1)
    const store = this.#running?.tasks.storeOf({ stage: 'fold', partition })
    return store ? reportOnClient(store, this.#options.topologies, clientId) : this.#mirror.tables.client(clientId)
  }

  async recentDeadLetters(): Promise<readonly Rejection[]> {
    const names = this.#running?.instance.application.names
    return (names && (await this.#query((cluster) => recentDeadLetters(cluster, names)))) ?? []
  }

  /** The tables can be read until this is called, even after the service has stopped by itself. */
  async stop(): Promise<void> {
    this.#stopping.abort()
    await this.stopped.catch(() => {})
    await this.#mirror.close()
  }

  /** Undefined if Kafka does not answer soon. */
  async #query<Answer>(ask: (cluster: Cluster) => Promise<Answer>): Promise<Answer | undefined> {
    this.#queries ??= new Cluster(this.#options.connection, { patienceMs: 300 })
    const cluster = this.#queries
    const hangUp = (): void => {
      cluster.close()
      if (this.#queries === cluster) this.#queries = undefined
    }
    const timer = setTimeout(hangUp, QUERY_TIMEOUT_MS)
    const answer = await ask(cluster).catch(() => undefined)
    clearTimeout(timer)
    if (this.#stopping.signal.aborted) hangUp()
    return answer
  }

  readonly #fail = (error: unknown): void => {
    this.#failure ??= { error }
    this.#stopping.abort()
  }

  async #live(): Promise<void> {
    try {
      const instance = await this.#connect()
      if (instance) await this.#work(instance).finally(() => instance.decodePool.close())
    } catch (error) {
      this.#fail(error)
    }
    this.#stopping.abort()
    await this.#uploads.close()
    this.#queries?.close()
    this.#controlCluster.close()
    if (this.#failure) throw this.#failure.error
  }

  async #connect(): Promise<Instance | undefined> {
    const options = this.#options
    const supervisor = this.#supervisor
    const { signal } = this.#stopping
    // A job should fail on a wrong address, where a service waits.
    if (options.untilCaughtUp) await supervisor.once(signal, (cluster) => partitionCounts(cluster, [options.topic]))
    const copies = [...(await this.#mirror.asCopy()), ...(await copiesAt(taskFoldersIn(options.folder)))]
    return supervisor.connected('starting', signal, async (cluster) => {
      const id = await applicationIdOf(cluster, new TopicNames(options.appId))
      const ofResets = await refuseLastCopies(cluster, { ...options, id }, copies)
      const application = await setUpApplication(cluster, options, (names) => this.#clock.check(cluster, names))
      claimStateFolder(options.folder, 'kafka')
      await keepMarksOf(cluster, application.names, ofResets)
      const { partitions, inputs } = application
      const stopAt = options.untilCaughtUp ? await endsOf(cluster, numbered(options.topic, inputs)) : undefined
      // Read before the control records, since an instance that starts meanwhile records its settings before it commits.
      const progress = await readProgress(cluster, application.names)
      const control = await ControlTopic.open(this.#controlCluster, application.names)
      refuseUnfinishedRebuild(control, options.rebuild?.topology)
      this.#problems.acknowledged = acknowledgedIn(control)
      const reached = { ...progress.of(SINK), watermark: least(progress.marks('fold'), 'watermark') }
      const given = { ...options, problems: this.#problems, now: this.#clock.now }
      const [retention, history] = [new Retention(control, given), new Retention(control, given, 'history')]
      await retention.adopt({ isService: true, unrecorded: retentionShownBy(reached) })
      const hasRun = progress.marks('fold').some(({ commits }) => commits > 0)
      await history.adopt({ isService: true, unrecorded: hasRun ? 0 : undefined })
      for (const change of changesFrom(control, options.configuration)) this.#problems.tell('warn', change)
      const board = new ProgressBoard(application.names.progress, partitions, this.#notifier)
      const topics = new TopicWatch({
        options,
        application,
        control,
        board,
        problems: this.#problems,
        notifier: this.#notifier,
      })
      await topics.check(cluster)
      return {
        name: instanceName(options.folder),
        options,
        topics,
        control,
        retention,
        history,
        clock: this.#clock,
        topologies: options.topologies,
        problems: this.#problems,
        onMove: () => this.#notifier.announce(),
        application,
        supervisor,
        notifier: this.#notifier,
        mirror: this.#mirror,
        board,
        tableTopics: new TableTopics(options.topologies, application),
        decodePool: pingBlockPool(options, application),
        taskThreads: options.taskThreads,
        inFoldTurn: pLimit(1),
        stopAt,
        ending: { phase: 'reading' },
      }
    })
  }

  async #work(instance: Instance): Promise<void> {
    const { application, board, supervisor } = instance
    const { signal } = this.#stopping
    const tasks = new Tasks(instance, this.#fail)
    const membership = new Membership(instance, tasks)
    this.#running = { instance, tasks }
    // The board and the mirror outlast the tasks, whose last commits need them.
    const following = newController()
    const keep = (name: string, until: AbortSignal, work: (cluster: Cluster) => Promise<unknown>): Promise<unknown> =>
      supervisor.connected(name, until, work).catch(this.#fail)
    const followers = [
      keep('following progress', following.signal, (cluster) => board.follow(cluster)),
      keep('checking the clock', following.signal, (cluster) =>
        this.#clock.watch(cluster, application.names, following.signal),
      ),
      keep('following the tables', following.signal, (cluster) =>
        this.#mirror.follow(cluster, instance, following.signal),
      ),
      keep('checking the topics', following.signal, (cluster) => instance.topics.watch(cluster, following.signal)),
    ]
    const stalls = new StallWatch(instance, tasks)
    followers.push(keep('looking for stalls', signal, (cluster) => stalls.watch(cluster)))
    const losses = (): readonly Loss[] => totalsOf(board, application.inputs).losses
    const { review } = new TimeWatch(instance)
    followers.push(watchProblems({ ...instance, losses, review, now: this.#clock.now }, following.signal))
    followers.push(instance.retention.watch(following.signal), instance.history.watch(following.signal))
    // Emptying a stale mirror would take many times as long beside the tasks.
    await this.#notifier.until(() => this.#mirror.isVouchedFor, signal).catch(() => {})
    const attending =
      this.#options.rebuild?.run(instance, signal).then(() => this.#stopping.abort(), this.#fail) ??
      keep('attending the group', signal, (cluster) => membership.attend(cluster, signal))
    if (instance.stopAt) {
      await keep('catching up', signal, (cluster) => untilCaughtUp(cluster, instance, tasks, signal))
      if (!signal.aborted && !membership.isInForce) {
        this.#fail(new PingmillError('the files were written by instances with other settings than those of this job'))
      }
      this.#stopping.abort()
    }
    await attending

    const held = tasks.ids
    await tasks.stop()
    await membership.leave(held)
    following.abort()
    await Promise.all(followers)
  }
}
