import stringify from 'fast-json-stable-stringify'
import type { Table } from '../../../api/table.js'
import { configsOf, ensureTopics, type TopicPlan } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Problem, Problems } from '../../../tasks/problems.js'
import { type Notifier, pause } from '../../../util/concurrency.js'
import type { ControlRecords } from '../../common/control.js'
import { type Application, type KafkaServiceOptions, refuseIfReset } from '../application.js'
import { type Mark, type ProgressView, reachIn, type TopicReach } from '../progress.js'
import { checkTopic, misfitOf, ownTopicPlans } from '../topics.js'
import { markForRefill, refuseFindings } from './refusals.js'
import { endOfMarks } from './reset-record.js'
import {
  type Expectation,
  type Finding,
  generationIn,
  hasReached,
  inspectTopics,
  nextGeneration,
  TOPIC,
  type TopicRecord,
  topicRecordsIn,
} from './topic-records.js'

const LOOK_EVERY_MS = 2000
const LOOKS_BETWEEN_SETTINGS = 5
/** A broker's metadata may lag, so a fault counts only if it is still there after this. */
const LOOK_AGAIN_AFTER_MS = 500
/** Whoever deletes a topic often makes it again at once, with settings of their own, and would fail if it were there. */
const CREATE_AFTER_MS = 30_000

interface Watching {
  readonly options: KafkaServiceOptions
  readonly application: Application
  readonly control: ControlRecords
  readonly board: ProgressView
  readonly problems: Problems
  readonly notifier: Notifier
}

/** Keeps the records of an application's topics in step with the topics. The tasks and the mirror follow the records. */
export class TopicWatch {
  /** The end of the deletion marks that resets have kept. */
  marksEnd = 0
  readonly #instance: Watching
  /** By their topics. */
  readonly #tables: ReadonlyMap<string, Table>
  readonly #plans: ReadonlyMap<string, TopicPlan>
  /** As first seen, since after a reset the catalog would describe the topics of the next application. */
  readonly #stateful = new Map<string, TopicRecord>()
  readonly #missingSince = new Map<string, number>()

  constructor(instance: Watching) {
    const tables = instance.options.topologies.flatMap((topology) => topology.tables)
    const { names, partitions } = instance.application
    const tableNames = tables.map(({ name }) => name)
    this.#instance = instance
    this.#tables = new Map(tables.map((table) => [names.table(table.name), table]))
    this.#plans = new Map(ownTopicPlans(names, tableNames, partitions).map((plan) => [plan.name, plan]))
  }

  generationOf(topic: string): string {
    return generationIn(topicRecordsIn(this.#instance.control), topic)
  }

  /** It changes whenever a topic that the mirror reads must be filled again. */
  get mirroredGenerations(): string {
    return [...this.#tables].flatMap(([topic, { kind }]) => (kind === 'client' ? this.generationOf(topic) : [])).join()
  }

  /** The topics of the tables, or of one kind of them, that do not hold all their rows. */
  unfilled(only?: Table['kind']): string[] {
    const expected = this.#expected()
    const isWhole = (topic: string, { kind }: Table): boolean =>
      !this.#missingSince.has(topic) && hasReached(expected, topic, kind === 'client' ? 'fold' : 'roll-up')
    return [...this.#tables].flatMap(([topic, table]) =>
      table.kind !== (only ?? table.kind) || isWhole(topic, table) ? [] : topic,
    )
  }

  /** Whether the offsets in these marks of the decode tasks are of the ping topic that there is now. */
  areOfPresentPings(marks: readonly Mark[]): boolean {
    const { options, application, board } = this.#instance
    const generation = this.generationOf(options.topic)
    return board.ofStage('decode', application.inputs).every((task, at) => {
      const rewind = reachIn(task, options.topic)
      return rewind.generation === generation && (marks[at]?.commits ?? 0) >= rewind.offset
    })
  }

  /** Ends only by failing. */
  async watch(cluster: Cluster, signal: AbortSignal): Promise<never> {
    for (let looks = 1; ; looks++) {
      await pause(LOOK_EVERY_MS, signal)
      signal.throwIfAborted()
      await this.check(cluster)
      this.#reportUnfilled()
      if (looks % LOOKS_BETWEEN_SETTINGS === 0) await this.#reportSettings(cluster)
    }
  }

  /** Once this resolves, the generations account for all that happened to the topics before the call. */
  async check(cluster: Cluster): Promise<void> {
    const { application, control, notifier } = this.#instance
    let findings = await this.#inspect(cluster)
    if (findings.some(({ topic, fault }) => fault && !this.#missingSince.has(topic))) {
      await cluster.pause(LOOK_AGAIN_AFTER_MS)
      await refuseIfReset(cluster, application)
      await control.refresh()
      findings = await this.#inspect(cluster)
    }
    refuseFindings(this.#expected(), control, findings)
    await control.refresh()
    for (const finding of findings) await this.#note(cluster, finding)
    this.marksEnd = await endOfMarks(cluster, application.names)
    notifier.announce()
  }

  /** For a reader or a writer that has found a generation of a topic shorter than it was. Only a table's is mended. */
  async mends(cluster: Cluster, { topic, generation }: Pick<TopicReach, 'topic' | 'generation'>): Promise<boolean> {
    await this.check(cluster)
    const { control } = this.#instance
    if (!this.#tables.has(topic)) return false
    const before = topicRecordsIn(control).get(topic)
    if (before?.generation === generation)
      await control.put(TOPIC, topic, { ...before, ...nextGeneration(before, before.id) })
    return true
  }

  #expected(): Expectation {
    const { options, application, control, board } = this.#instance
    const records = new Map([...topicRecordsIn(control), ...this.#stateful])
    return { names: application.names, pings: options.topic, records, progress: board }
  }

  /** Each finding comes with the record that it was held against. */
  async #inspect(cluster: Cluster): Promise<(Finding & { readonly before: TopicRecord | undefined })[]> {
    const expected = this.#expected()
    const topics = [...expected.names.own, ...this.#tables.keys(), expected.pings]
    const findings = await inspectTopics(cluster, expected, topics)
    return findings.map((finding) => ({ ...finding, before: expected.records.get(finding.topic) }))
  }

  async #note(cluster: Cluster, found: Finding & { readonly before: TopicRecord | undefined }): Promise<void> {
    const { options, application, control, problems } = this.#instance
    const { topic, fault, id, sample, starts, before } = found
    const plan = this.#plans.get(topic)
    if (fault === 'was deleted') return plan && this.#createLater(cluster, plan)
    const wasMissing = this.#missingSince.has(topic)
    if ((fault || wasMissing) && plan)
      checkTopic(plan, found.partitions, (await configsOf(cluster, [topic])).get(topic))

    const { generation = '', remakes = 0 } = fault || wasMissing ? nextGeneration(before, id) : (before ?? {})
    const partitions = topic === options.topic ? found.partitions : application.partitions
    const record = { id: id ?? before?.id, sample, starts, partitions, generation, remakes }
    if (application.names.stateful.includes(topic)) this.#stateful.set(topic, record)
    // Another instance, or another call, may have noted it meanwhile.
    const stored = stringify(topicRecordsIn(control).get(topic))
    if (stored === stringify(before) && stored !== stringify(record)) {
      await control.put(TOPIC, topic, record)
      if (fault) problems.tell('warn', `the topic ${topic} ${fault}`)
    }
    this.#missingSince.delete(topic)
  }

  async #createLater(cluster: Cluster, plan: TopicPlan): Promise<void> {
    const { options, application, control } = this.#instance
    const topic = plan.name
    const since = this.#missingSince.get(topic) ?? performance.now()
    this.#missingSince.set(topic, since)
    if (performance.now() - since < CREATE_AFTER_MS) return
    await markForRefill(control, [topic], application.partitions)
    await ensureTopics(cluster, [plan], options.replicationFactor)
  }

  /** A setting that a start would refuse loses records only in time, so there is time to tell of it. */
  async #reportSettings(cluster: Cluster): Promise<void> {
    const plans = [...this.#plans.values()].filter(({ name }) => !this.#missingSince.has(name))
    const names = plans.map(({ name }) => name)
    const configs = await configsOf(cluster, names)
    const problems = plans.flatMap((plan): Problem[] => {
      const message = misfitOf(plan, plan.partitions, configs.get(plan.name))
      return message ? [{ kind: 'topic-misconfigured', subject: plan.name, message }] : []
    })
    this.#instance.problems.set('topic settings', problems)
  }

  #reportUnfilled(): void {
    const problemOf = (subject: string): Problem => ({
      kind: 'topic-rebuilding',
      subject,
      message: this.#missingSince.has(subject)
        ? `the topic ${subject} was deleted; unless it is back within ${CREATE_AFTER_MS / 1000} s, pingmill creates it`
        : `the topic ${subject} was made anew or lost records, and is being filled again from the state`,
    })
    this.#instance.problems.set(
      'topics',
      [...new Set([...this.#missingSince.keys(), ...this.unfilled()])].map(problemOf),
    )
  }
}
