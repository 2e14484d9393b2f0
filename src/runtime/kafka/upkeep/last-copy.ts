// A store is emptied or removed only if its application was reset, or if Kafka still has all that it holds.

import { existsSync, readdirSync } from 'node:fs'
import { basename, join } from 'node:path'
import { ALL_CLIENTS } from '../../../engine/keys.js'
import { partitionCounts } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { PingmillError } from '../../../util/errors.js'
import { firstOutside, mirrorFolder, Replica, tasksFolder } from '../replica.js'
import { aheadOfChangelog, stateLost, TopicNames } from '../topics.js'
import { keepMarks, resetApplications } from './reset-record.js'

/** A store that holds clients, groups or rows. */
export interface Copy {
  readonly folder: string
  /** The id of its application, and that application's `--app-id`. */
  readonly application: string
  readonly appId: string
  /** In the changelogs. */
  readonly positions: readonly Position[]
}

const CHANGELOG = /^(.*)\.(?:fold|roll-up)-changelog$/

export async function copyIn(folder: string, replica: Replica): Promise<Copy[]> {
  const { application } = replica
  const positions = replica.positions.filter(({ topic }) => CHANGELOG.test(topic))
  const [, appId] = CHANGELOG.exec(positions[0]?.topic) ?? []
  return application && appId && (await replica.holdsState()) ? [{ folder, application, appId, positions }] : []
}

/** It changes nothing in the stores. */
export async function copiesAt(folders: readonly string[]): Promise<Copy[]> {
  const copies: Copy[] = []
  for (const folder of folders) {
    // A kill may have left a store unborn, or half removed.
    if (folder.endsWith('.removed') || !existsSync(join(folder, 'CURRENT'))) continue
    copies.push(...(await Replica.reading(folder, (replica) => copyIn(folder, replica))))
  }
  return copies
}

export function taskFoldersIn(stateFolder: string): string[] {
  const folder = tasksFolder(stateFolder)
  return existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : []
}

/** Those of a state folder that this process has not opened. */
export function copiesOfState(stateFolder: string): Promise<Copy[]> {
  return copiesAt([mirrorFolder(stateFolder), ...taskFoldersIn(stateFolder)])
}

interface Found {
  /** The state folder. */
  readonly folder: string
  readonly appId: string
  /** That of the application on the cluster, if there is one. */
  readonly id: string | undefined
}

function ofAnother(cluster: Cluster, { folder, appId, id }: Found, copy: Copy): PingmillError {
  const kafka = `Kafka at ${cluster.connection.brokers.join(',')}`
  const refusal = (whose: string, advice: string): PingmillError =>
    new PingmillError(`the state in ${folder} belongs to ${whose}, and may be its last copy; ${advice}`)
  if (copy.appId !== appId) {
    return refusal(`the application ${copy.appId}, not ${appId}`, `give --app-id ${copy.appId}, or another --state`)
  }
  if (id) {
    const advice =
      'check --brokers; if it is from before a restore, or a reset that an older pingmill made, give an empty --state'
    return refusal(`another application ${appId} than the one that ${kafka} has`, advice)
  }
  const backUp = `run "pingmill backup --state ${folder} --out PLACE --to BACKUP", restore that, and give an empty --state`
  return refusal(
    `an application ${appId} that ${kafka} does not have`,
    `check --brokers; if the cluster was lost, ${backUp}; if an older pingmill made a reset, give an empty --state`,
  )
}

/** Throws if any of the stores may hold what Kafka lacks. Gives those of applications that were reset. */
export async function refuseLastCopies(cluster: Cluster, found: Found, copies: readonly Copy[]): Promise<Copy[]> {
  const others = copies.filter(({ application }) => application !== found.id)
  const reset = others.length > 0 ? await resetApplications(cluster, new TopicNames(found.appId)) : new Set()
  const unknown = others.find(({ application }) => !reset.has(application))
  if (unknown) throw ofAnother(cluster, found, unknown)

  const positions = copies.flatMap((copy) => (copy.application === found.id ? copy.positions : []))
  if (positions.length === 0) return others
  const counts = await partitionCounts(cluster, [...new Set(positions.map(({ topic }) => topic))])
  const gone = positions.find(({ topic, partition }) => partition >= (counts.get(topic) ?? 0))
  if (gone) throw stateLost(gone.topic, 'was deleted')
  const outside = await firstOutside(cluster, positions)
  if (outside) throw aheadOfChangelog(outside.topic)
  return others
}

/** A changelog that was damaged before its reset lacked some marks, so a store gives its own before it goes. */
export async function keepMarksOf(cluster: Cluster, names: TopicNames, copies: readonly Copy[]): Promise<void> {
  for (const { folder } of copies.filter((copy) => basename(copy.folder).startsWith('fold-'))) {
    await Replica.reading(folder, ({ store }) => keepMarks(cluster, names, store.scan(ALL_CLIENTS)))
  }
}
