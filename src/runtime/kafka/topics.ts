import type { TopicPlan } from '../../kafka-client/admin.js'
import { PingmillError, UsageError } from '../../util/errors.js'

const OWN = [
  'by-client',
  'deltas',
  'fold-changelog',
  'roll-up-changelog',
  'progress',
  'catalog',
  'windows',
  'dead-letters',
]

/** The names that an application takes on a cluster. Its consumer group is named `appId`. */
export class TopicNames {
  readonly appId: string
  readonly byClient: string
  readonly deltas: string
  readonly foldChangelog: string
  readonly rollUpChangelog: string
  readonly progress: string
  readonly catalog: string
  readonly windows: string
  readonly deadLetters: string
  /** For subscribers. No table's name starts with an underscore. */
  readonly windowStatuses: string
  /** It outlasts the application. */
  readonly reset: string

  constructor(appId: string) {
    this.appId = appId
    this.byClient = `${appId}.by-client`
    this.deltas = `${appId}.deltas`
    this.foldChangelog = `${appId}.fold-changelog`
    this.rollUpChangelog = `${appId}.roll-up-changelog`
    this.progress = `${appId}.progress`
    this.catalog = `${appId}.catalog`
    this.windows = `${appId}.windows`
    this.deadLetters = `${appId}.dead-letters`
    this.windowStatuses = `${appId}._windows`
    this.reset = `${appId}._reset`
  }

  /** All but the topics that subscribers read. */
  get own(): string[] {
    return OWN.map((name) => `${this.appId}.${name}`)
  }

  /** Those that hold a part of the state, and so cannot be made again. */
  get stateful(): string[] {
    return this.own.filter((topic) => topic !== this.deadLetters)
  }

  /** Those whose partitions are not each written by one task alone. */
  get shared(): string[] {
    return [this.byClient, this.deltas, this.progress, this.catalog, this.deadLetters]
  }

  table(name: string): string {
    if (OWN.includes(name)) throw new UsageError(`a table cannot be named ${name} on Kafka; give it another name`)
    return `${this.appId}.${name}`
  }
}

export const DEFAULT_PARTITIONS = 4
/** The advice when an application's topics cannot be used as they are. */
export const START_OVER = 'restore a backup under another --app-id, or recompute from the pings under one'
/** The advice for what only a new application can have. */
export const MOVE = 'move it to another --app-id with "pingmill backup" and "pingmill restore"'

export type Fault = 'was deleted' | 'was deleted and made anew' | 'has lost records'

/** For a topic that holds a part of the state. */
export function stateLost(topic: string, fault: Fault): PingmillError {
  return new PingmillError(
    `the topic ${topic} ${fault}, and with it a part of the state; keep the state folders, which may be its last copy, and restore the brokers' data; or restore a backup under another --app-id: "pingmill backup --state DIR --out PLACE" makes one of a folder`,
  )
}

/** For a changelog that no longer leads up to a store. */
export function aheadOfChangelog(topic: string): PingmillError {
  return new PingmillError(
    `the topic ${topic} has lost records that the state folder holds; keep the state folders, which may be their last copy, and restore the brokers' data, or a backup of the folder under another --app-id; or give an empty --state, to go on from what Kafka has if that can be done`,
  )
}

const MINUTE_MS = 60_000
const HOUR_MS = 60 * MINUTE_MS
const DAY_MS = 24 * HOUR_MS

/** The most that hosted clusters commonly allow. */
const LARGE_RECORDS = { 'max.message.bytes': 8 << 20 }
const LEAST_RECORD_BYTES = 1 << 20
const UNCOMPACTED = { config: { 'cleanup.policy': 'delete' }, advised: LARGE_RECORDS }
/** The lag bounds how long a deleted client's records stay. */
const COMPACTED = {
  config: { 'cleanup.policy': 'compact' },
  advised: { ...LARGE_RECORDS, 'max.compaction.lag.ms': DAY_MS },
}
/** Kept until they are read, however long that takes; the task that reads them then deletes them. */
const HANDED_ON = {
  config: { ...UNCOMPACTED.config, 'retention.ms': -1, 'retention.bytes': -1 },
  advised: { ...LARGE_RECORDS, 'segment.bytes': 64 << 20, 'segment.ms': HOUR_MS },
}

/** For a topic of pings that does not exist yet. How long it keeps them is left to the cluster. */
export function pingTopicPlan(name: string, partitions = DEFAULT_PARTITIONS): TopicPlan {
  return { name, partitions, ...UNCOMPACTED }
}

export function resetTopicPlan(names: TopicNames): TopicPlan {
  return { name: names.reset, partitions: 2, config: COMPACTED.config }
}

export function windowStatusesPlan(names: TopicNames): TopicPlan {
  return { name: names.windowStatuses, partitions: 1, ...COMPACTED }
}

export function ownTopicPlans(names: TopicNames, tables: readonly string[], partitions: number): TopicPlan[] {
  const compacted = [names.foldChangelog, names.rollUpChangelog, ...tables.map((table) => names.table(table))]
  return [
    ...[names.byClient, names.deltas].map((name) => ({ name, partitions, ...HANDED_ON })),
    ...compacted.map((name) => ({ name, partitions, ...COMPACTED })),
    ...[names.catalog, names.windows].map((name) => ({ name, partitions: 1, ...COMPACTED })),
    // Read whole at each start, so compacted often.
    {
      name: names.progress,
      partitions: 1,
      ...COMPACTED,
      advised: { ...COMPACTED.advised, 'segment.ms': 10 * MINUTE_MS },
    },
    {
      name: names.deadLetters,
      partitions: 1,
      ...UNCOMPACTED,
      advised: { ...LARGE_RECORDS, 'retention.ms': 35 * DAY_MS },
    },
  ]
}

/** Why a topic would lose or refuse records, if it would. Partitions beyond those of the plan stay empty. */
export function misfitOf(
  plan: TopicPlan,
  partitions: number,
  config: ReadonlyMap<string, string> = new Map(),
): string | undefined {
  const faults: string[] = []
  if (partitions < plan.partitions)
    faults.push(`has ${partitions} partitions and needs ${plan.partitions}; add the others`)
  const maxBytes = Number(config.get('max.message.bytes'))
  if (maxBytes < LEAST_RECORD_BYTES)
    faults.push(`has max.message.bytes=${maxBytes}; raise it to ${LEAST_RECORD_BYTES} or more`)
  for (const [name, wanted] of Object.entries(plan.config ?? {})) {
    if (config.get(name) === String(wanted)) continue
    faults.push(`has ${name}=${config.get(name)}, which can lose records; set it to ${wanted}`)
  }
  return faults.length > 0 ? `the topic ${plan.name} ${faults.join('. It also ')}` : undefined
}

export function checkTopic(plan: TopicPlan, partitions: number, config: ReadonlyMap<string, string> | undefined): void {
  const misfit = misfitOf(plan, partitions, config)
  if (misfit) throw new PingmillError(misfit)
}
