// What the instances of an application agree on. Beside the tables' schemas, `<app>.catalog` holds, as JSON:
//
//   {"id": ...}          the first of these tells this application from an earlier one of the same name
//   {"settings": true}   the format, and the ping topic and the topologies that are in force
//   {"layout": digest}   the fields that blocks of `<app>.by-client` hold
//   {"control": ...}     the control records; see control.ts, and upkeep/topic-records.ts for those of the topics

import { randomUUID } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { Topology } from '../../api/topology.js'
import { blockSchemaOf } from '../../decode/block-schema.js'
import {
  type Adoption,
  leftOutOf,
  namesOf,
  reconcileTopologies,
  type StateMetadata,
  withoutTopology,
  withSince,
} from '../../engine/metadata.js'
import { configsOf, ensureTopics, hasTopic, limitOf, numbered, partitionCounts } from '../../kafka-client/admin.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import { endsOf } from '../../kafka-client/offsets.js'
import { Sender } from '../../kafka-client/producer.js'
import { readLatest } from '../../kafka-client/reader.js'
import type { TopicPlan } from '../../kafka-client/topic-creation.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { DROPPING } from '../common/drop.js'
import type { ServiceOptions } from '../common/service.js'
import { RESTORING, restoreCutShort } from '../common/snapshot.js'
import { digestOf, layoutKey } from './blocks.js'
import { ControlTopic } from './control-topic.js'
import { readProgress } from './lag.js'
import { keyFormatOf, registerTables, type SchemaSettings, type TableHeaders } from './table-schemas.js'
import {
  checkTopic,
  DEFAULT_PARTITIONS,
  MOVE,
  ownTopicPlans,
  pingTopicPlan,
  START_OVER,
  stateLost,
  TopicNames,
  windowStatusesPlan,
} from './topics.js'
import { markForRefill, refuseDamagedTopics } from './upkeep/refusals.js'
import { resetApplications } from './upkeep/reset-record.js'
import { partitionsInUse, progressRecordsOf } from './upkeep/topic-records.js'

export interface KafkaSettings extends SchemaSettings {
  readonly connection: KafkaConnection
  /** The topic of pings. */
  readonly topic: string
  readonly appId: string
  /** Of the topics that it creates. Fixed by the first start. */
  readonly partitions?: number | undefined
  readonly replicationFactor?: number | undefined
  readonly sessionTimeoutSeconds: number
  /** How long an input must be caught up and without pings before it stops holding the watermark back. */
  readonly idleAfterSeconds: number
}

export interface KafkaServiceOptions extends KafkaSettings, ServiceOptions {}

/** The version of the changelogs' keys and values. Other records name their own schema. */
const FORMAT = 2
const SETTINGS_KEY = stringify({ settings: true })

interface Settings {
  readonly format: number
  readonly topic: string
  readonly catalog: StateMetadata
}

export interface Application extends TableHeaders {
  readonly id: string
  readonly names: TopicNames
  /** Of the fold and roll-up stages, and of the tables' topics. */
  readonly partitions: number
  /** Of the ping topic, which may grow. */
  inputs: number
  /** The least `max.message.bytes` of its own topics. */
  readonly maxRecordBytes: number
  /** The least time for which its compacted topics keep a tombstone. */
  readonly tombstoneMs: number
}

function settingsIn(catalog: ReadonlyMap<string, Buffer>): Settings | undefined {
  const stored = catalog.get(SETTINGS_KEY)
  return stored && JSON.parse(stored.toString())
}

/** Empty if the application has never started. */
async function readCatalog(cluster: Cluster, names: TopicNames): Promise<Map<string, Buffer>> {
  return (await hasTopic(cluster, names.catalog)) ? readLatest(cluster, names.catalog) : new Map()
}

const idIn = (catalog: ReadonlyMap<string, Buffer>): string | undefined =>
  [...catalog.keys()].map((key) => JSON.parse(key).id).find(Boolean)

/** The ping topic that an application reads, or undefined if it has never started. */
export async function pingTopicOf(cluster: Cluster, names: TopicNames): Promise<string | undefined> {
  return settingsIn(await readCatalog(cluster, names))?.topic
}

function refuseIfNewer({ appId }: TopicNames, { format }: Settings): void {
  if (format > FORMAT)
    throw new PingmillError(`${appId} has format ${format}, and this pingmill reads ${FORMAT}; upgrade pingmill`)
}

/** Undefined if the application has never started. */
export async function settingsOf(cluster: Cluster, names: TopicNames): Promise<Settings | undefined> {
  const settings = settingsIn(await readCatalog(cluster, names))
  if (settings) refuseIfNewer(names, settings)
  return settings
}

/** Undefined if the application has never started, or was reset. */
export async function applicationIdOf(cluster: Cluster, names: TopicNames): Promise<string | undefined> {
  return idIn(await readCatalog(cluster, names))
}

/** An instance that was out of its group may have slept through a reset, and its progress must not reach the new topics. */
export async function refuseIfReset(cluster: Cluster, { id, names }: Application): Promise<void> {
  if ((await applicationIdOf(cluster, names)) === id) return
  if (!(await resetApplications(cluster, names)).has(id)) throw stateLost(names.catalog, 'was deleted')
  throw new PingmillError(`${names.appId} was reset while this instance was away; start it again`)
}

/** The topologies that are in force, or undefined if the application has never started. */
export async function topologiesOf(cluster: Cluster, names: TopicNames): Promise<StateMetadata | undefined> {
  return settingsIn(await readCatalog(cluster, names))?.catalog
}

async function changeSettings(
  cluster: Cluster,
  names: TopicNames,
  change: (stored: Settings) => Partial<Settings> | Promise<Partial<Settings>>,
): Promise<void> {
  const stored = settingsIn(await readCatalog(cluster, names))
  if (!stored) throw new PingmillError(`${names.catalog} has lost a record; ${START_OVER}`)
  const value = JSON.stringify({ ...stored, ...(await change(stored)) })
  if (value === JSON.stringify(stored)) return
  await new Sender(cluster).send([{ topic: names.catalog, partition: 0, key: SETTINGS_KEY, value }])
}

/** A topology counts as holding state if a ping has fallen in an unsealed window of it, or if it has ever had a row. */
async function reconcile(
  cluster: Cluster,
  names: TopicNames,
  stored: StateMetadata,
  topologies: readonly Topology[],
  latest: number | null,
): Promise<Adoption> {
  const holding = new Set<string>()
  for (const { topology, tables } of leftOutOf(stored, topologies).map(namesOf)) {
    const touched = (await readProgress(cluster, names)).ofStage('fold').flatMap(({ windows }) => windows)
    const counts = await partitionCounts(
      cluster,
      tables.map((table) => names.table(table)),
    )
    const ends = await endsOf(
      cluster,
      [...counts].flatMap(([topic, count]) => numbered(topic, count)),
    )
    const hasWindow = touched.some((entry) => entry.topology === topology && entry.firstDays.length > 0)
    if (hasWindow || ends.some(({ offset }) => offset > 0)) holding.add(topology)
  }
  return reconcileTopologies(stored, topologies, latest, { holdingState: holding })
}

async function hasReadAny(cluster: Cluster, { byClient }: TopicNames): Promise<boolean> {
  const count = (await partitionCounts(cluster, [byClient])).get(byClient) ?? 0
  return (await endsOf(cluster, numbered(byClient, count))).some(({ offset }) => offset > 0)
}

function otherTopic(appId: string, stored: string, given: string): PingmillError {
  return new PingmillError(`${appId} reads the topic ${stored}, not ${given}; give that --topic, or ${MOVE}`)
}

/** Call it while no task works. `latest` is as for `reconcileTopologies`. Gives what to tell the user. */
export async function putInForce(
  cluster: Cluster,
  names: TopicNames,
  { topic, topologies }: Pick<KafkaServiceOptions, 'topic' | 'topologies'>,
  latest: number | null,
): Promise<readonly string[]> {
  let notices: readonly string[] = []
  await changeSettings(cluster, names, async (stored) => {
    // Another instance may have read pings since this one started.
    if (stored.topic !== topic && (await hasReadAny(cluster, names))) throw otherTopic(names.appId, stored.topic, topic)
    const adoption = await reconcile(cluster, names, stored.catalog, topologies, latest)
    notices = adoption.notices
    return { topic, catalog: adoption.after }
  })
  return notices
}

export function recordSince(
  cluster: Cluster,
  names: TopicNames,
  topology: string,
  since: number | null,
): Promise<void> {
  return changeSettings(cluster, names, ({ catalog }) => ({ catalog: withSince(catalog, topology, since) }))
}

export function forgetTopology(cluster: Cluster, names: TopicNames, topology: string): Promise<void> {
  return changeSettings(cluster, names, ({ catalog }) => ({ catalog: withoutTopology(catalog, topology) }))
}

/** Refuses, before anything is changed, to go on from what the application's topics hold. */
async function checkStart(
  cluster: Cluster,
  { appId, topic, topologies, partitions }: KafkaServiceOptions,
  catalog: ReadonlyMap<string, Buffer>,
  existing: ReadonlyMap<string, number>,
): Promise<StateMetadata> {
  const names = new TopicNames(appId)
  const stored = settingsIn(catalog)
  const count = existing.get(names.byClient)
  if (count && partitions && partitions !== count) {
    throw new PingmillError(`${appId} has ${count} partitions, which is fixed; leave --partitions out, or ${MOVE}`)
  }
  const keys = [...catalog.keys()].map((key) => JSON.parse(key))
  if (keys.some(({ control }) => control === RESTORING)) throw restoreCutShort()
  if (!stored) return reconcileTopologies(undefined, topologies, null).after
  refuseIfNewer(names, stored)
  const dropping = keys.find(({ control }) => control === DROPPING)
  if (dropping) throw new PingmillError(`a drop was cut short; finish it with "pingmill drop ${dropping.name} --yes"`)
  await refuseDamagedTopics(cluster, { id: idIn(catalog), names, pings: stored.topic })

  const hasRead = await hasReadAny(cluster, names)
  if (hasRead && stored.topic !== topic) throw otherTopic(appId, stored.topic, topic)
  // The topologies are only tried here, so the time is not used. They come into force at the changeover.
  await reconcile(cluster, names, stored.catalog, topologies, hasRead ? 0 : null)
  return stored.catalog
}

export function refuseOwnTopic(topic: string, own: readonly string[]): void {
  if (own.includes(topic)) throw new UsageError(`--topic ${topic} is one of pingmill's own; give the topic of pings`)
}

/** Creates those that are missing, the pings' too, and refuses any that would lose records. */
export async function prepareTopics(
  cluster: Cluster,
  { appId, topic, replicationFactor }: Pick<KafkaSettings, 'appId' | 'topic' | 'replicationFactor'>,
  partitions: number,
  tables: readonly string[],
): Promise<Omit<Application, 'id' | 'headers'>> {
  const names = new TopicNames(appId)
  const plans = ownTopicPlans(names, tables, partitions)
  const counts = await ensureTopics(cluster, [pingTopicPlan(topic, partitions), ...plans], replicationFactor)
  const configs = await configsOf(
    cluster,
    plans.map(({ name }) => name),
  )
  for (const plan of plans) checkTopic(plan, counts.get(plan.name) ?? 0, configs.get(plan.name))
  const leastOf = (setting: string, among: readonly TopicPlan[]): number =>
    Math.min(...among.map(({ name }) => limitOf(configs.get(name)?.get(setting))))
  const compacted = plans.filter(({ config }) => config?.['cleanup.policy'] === 'compact')
  return {
    names,
    partitions,
    inputs: counts.get(topic) as number,
    maxRecordBytes: leastOf('max.message.bytes', plans),
    tombstoneMs: leastOf('delete.retention.ms', compacted),
  }
}

/** Writes what the catalog lacks of these entries. Gives the application's id, which it makes if there is none. */
async function addToCatalog(
  cluster: Cluster,
  names: TopicNames,
  catalog: ReadonlyMap<string, Buffer>,
  entries: [string, unknown][],
): Promise<string> {
  if (!idIn(catalog)) entries.unshift([stringify({ id: randomUUID() }), {}])
  const records = entries
    .map(([key, value]) => ({ topic: names.catalog, partition: 0, key, value: JSON.stringify(value) }))
    .filter(({ key, value }) => catalog.get(key)?.toString() !== value)
  if (records.length === 0) return idIn(catalog) as string
  await new Sender(cluster).send(records)
  return idIn(await readLatest(cluster, names.catalog)) as string
}

/** For a restore, which has no topologies but those that `catalog` describes. */
export async function foundApplication(
  cluster: Cluster,
  names: TopicNames,
  topic: string,
  catalog: StateMetadata,
): Promise<void> {
  const settings: Settings = { format: FORMAT, topic, catalog }
  await addToCatalog(cluster, names, await readCatalog(cluster, names), [[SETTINGS_KEY, settings]])
}

/** Creates and checks the application's topics, registers its schemas, and records its settings. */
export async function setUpApplication(
  cluster: Cluster,
  options: KafkaServiceOptions,
  beforeWriting?: (names: TopicNames) => Promise<void>,
): Promise<Application> {
  const { topic, topologies } = options
  const names = new TopicNames(options.appId)
  const tables = topologies.flatMap(({ tables }) => tables)
  const tableNames = tables.map(({ name }) => name)
  const own = [...names.own, ...tableNames.map((name) => names.table(name))]
  refuseOwnTopic(topic, [...own, names.windowStatuses])

  // Asked first, since no task commits before the catalog has been written.
  const hasRun = (await progressRecordsOf(cluster, names)).size > 0
  const catalog = await readCatalog(cluster, names)
  if (hasRun && !settingsIn(catalog)) throw stateLost(names.catalog, 'was deleted')
  // Listed after the catalog is read, since another instance writes there only once it has made the topics.
  const existing = await partitionCounts(cluster, [topic, ...own])
  if (existing.has(names.byClient)) existing.set(names.byClient, await partitionsInUse(cluster, names))
  if (options.untilCaughtUp && !existing.has(topic)) {
    throw new PingmillError(`Kafka at ${options.connection.brokers.join(',')} has no topic ${topic}; check --topic`)
  }
  const settings: Settings = {
    format: FORMAT,
    topic: settingsIn(catalog)?.topic ?? topic,
    catalog: await checkStart(cluster, options, catalog, existing),
  }

  // Refused here, before any topic is made.
  keyFormatOf(names, catalog, options)
  const partitions = existing.get(names.byClient) ?? options.partitions ?? DEFAULT_PARTITIONS
  const published = new Set([...catalog.keys()].map((key) => JSON.parse(key).table))
  const deleted = tableNames
    .flatMap((name) => (published.has(name) ? names.table(name) : []))
    .filter((name) => !existing.has(name))
  if (deleted.length > 0) await markForRefill(await ControlTopic.open(cluster, names), deleted, partitions)
  const topics = await prepareTopics(cluster, options, partitions, tableNames)
  // An application of the first release may lack the right to make this one. The sink tries again, and tells of that.
  await ensureTopics(cluster, [windowStatusesPlan(names)], options.replicationFactor).catch(() => {})

  await beforeWriting?.(names)
  const { entries, ...headers } = await registerTables(cluster, topics, catalog, options)
  const layout = blockSchemaOf(topologies)
  const id = await addToCatalog(cluster, names, catalog, [
    ...entries,
    [layoutKey(digestOf(layout)), layout],
    [SETTINGS_KEY, settings],
  ])
  return { ...topics, id, ...headers }
}
