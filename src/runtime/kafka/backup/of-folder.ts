// A state folder has the tasks' stores, each as of a commit of its own, and nothing else. The deltas between them are
// gone, so the groups of unsealed windows are added up again from the clients' states. The manifest is written before
// a seal is committed, so it tells what may have expired.

import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { dayOfMicros, MICROS_PER_DAY } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import { addDelta, type Deltas } from '../../../engine/contributions.js'
import { coverageOf } from '../../../engine/coverage.js'
import { firstLiveWindow, NEVER } from '../../../engine/expiry.js'
import { ALL_CLIENTS, groupKey, METADATA_KEY, windowRange } from '../../../engine/keys.js'
import { metadataOf, type StateMetadata } from '../../../engine/metadata.js'
import { daysAmong, type Loss } from '../../../engine/mistakes.js'
import { EMPTY_PARCEL, hasParcels } from '../../../engine/parcels.js'
import { midnightBefore, NEVER_REOPENED } from '../../../engine/reopening.js'
import { openEntry, storedClients } from '../../../engine/stored-client.js'
import { addWindow, type WindowSets } from '../../../engine/tables.js'
import { withDaysOf } from '../../../sinks/extents.js'
import { recordKey, type WindowRecord } from '../../../sinks/ledger.js'
import { firstDayOf, type ManifestEntry } from '../../../sinks/manifest.js'
import { type KeyRange, under } from '../../../state/keys.js'
import { FIRST_CHECKPOINT } from '../../../tasks/task.js'
import { PingmillError } from '../../../util/errors.js'
import { fromStored, toStored } from '../../../util/exact-sum.js'
import { groupBy } from '../../../util/group-by.js'
import { SETTINGS } from '../../common/control.js'
import type { OnProgress, Snapshot, SnapshotHead } from '../../common/snapshot.js'
import { PARTIAL_KEY } from '../changelog.js'
import { type TaskId, taskName } from '../progress.js'
import { mirrorFolder, Replica, tasksFolder } from '../replica.js'
import { MergedStores } from './merged-stores.js'

const GROUPS_IN_A_PARCEL = 50_000
const FIRST_DAY = -4_000_000

interface FolderOptions {
  readonly folder: string
  /** An empty folder. */
  readonly scratch: string
  readonly topologies: readonly Topology[]
  /** As the application's manifest lists them. */
  readonly files: readonly ManifestEntry[]
  readonly onProgress: OnProgress
}

/** Undefined unless the folder has a store that follows some application. */
async function readIfInUse<Result>(
  folder: string,
  read: (replica: Replica) => Promise<Result>,
): Promise<Result | undefined> {
  if (!existsSync(join(folder, 'CURRENT'))) return undefined
  return Replica.reading(folder, async (replica) => (replica.application ? read(replica) : undefined))
}

/** The mirror follows a partition for each task, and so knows how many there are. */
async function applicationIn(folder: string): Promise<{ id: string; partitions: number }> {
  const found = await readIfInUse(mirrorFolder(folder), async ({ application, positions }) => ({
    id: application,
    partitions: Math.max(...positions.map(({ partition }) => partition + 1)),
  }))
  if (found) return found
  throw new PingmillError(`the state in ${folder} holds no tables; give the folder of an instance that has run`)
}

/** Copies these ranges of a task's store, and gives the time at which that was last current. */
async function merge(
  merged: MergedStores,
  task: TaskId,
  ranges: readonly KeyRange[],
  { folder, id }: { folder: string; id: string },
): Promise<number> {
  const path = join(tasksFolder(folder), taskName(task))
  const currentAt = await readIfInUse(path, async ({ application, store, currentAt }) => {
    if (application !== id || (await store.get(PARTIAL_KEY))) return undefined
    if (await hasParcels(store))
      throw new PingmillError(`${path} has not finished loading a backup; restore that one again`)
    for (const range of ranges) for await (const entries of store.scan(range)) await merged.apply(task, entries)
    return currentAt
  })
  if (currentAt !== undefined) return currentAt
  throw new PingmillError(
    `${folder} lacks the store of ${taskName(task)}, or a part of it; copy it to ${path} from another instance`,
  )
}

/** The ledger by which the restored state knows these sealed files for its own, and never writes them again. */
function ledgerOf(sealed: readonly ManifestEntry[]): WindowRecord[] {
  return [...groupBy(sealed, recordKey).values()].map((files) => {
    const [{ output, window, final, complete, input }] = files
    const firstDay = firstDayOf(window) ?? 0
    return {
      output,
      window,
      firstDay,
      final,
      complete,
      input,
      stamp: 'sealed',
      sealed: true,
      files,
      removed: [],
      kept: [],
    }
  })
}

function refuseOtherTopologies(topologies: readonly Topology[], metadata: StateMetadata): void {
  for (const { name, shape } of metadata.topologies) {
    const topology = topologies.find((each) => each.name === name)
    if (!topology || metadataOf(topology, null).shape !== shape)
      throw new PingmillError(`the state holds topology ${name}; give the --topology and --source that serve had`)
  }
}

/** When the last of these files' windows closed. */
function lastCloseOf(files: readonly ManifestEntry[], topologies: readonly Topology[]): number {
  const periods = new Map(topologies.flatMap(({ outputs = [] }) => outputs.map(({ name, period }) => [name, period])))
  const closeOf = ({ output, window }: ManifestEntry): number =>
    periods.get(output)?.closeOf(firstDayOf(window) ?? NEVER) ?? NEVER
  return files.reduce((latest, file) => Math.max(latest, closeOf(file)), NEVER)
}

/** Puts all that the states contribute into parcels, and gives their windows. */
async function addUp(merged: MergedStores, { topologies, onProgress }: FolderOptions): Promise<WindowSets> {
  const windows: WindowSets = new Map()
  const sums: Deltas = new Map()
  const flush = async (): Promise<void> => {
    const frontiers = [...windows].map(([topology, own]) => ({ topology, window: Math.max(...own) }))
    const deltas = [...sums].map(([group, own]) => ({ group, sums: toStored(own) }))
    await merged.addParcel({ ...EMPTY_PARCEL, frontiers, deltas })
    sums.clear()
  }
  let done = 0
  for await (const clients of storedClients(merged.store, ALL_CLIENTS)) {
    for (const stored of clients.flat()) {
      const opened = openEntry(topologies, stored)
      if (!opened) continue
      const [{ topology }, { states, emitted }] = opened
      for (const { window } of states) addWindow(windows, topology.name, window)
      for (const contribution of emitted) addDelta(sums, contribution.group, fromStored(contribution.sums))
    }
    if (sums.size >= GROUPS_IN_A_PARCEL) await flush()
    done += clients.length
    onProgress(done, 0, 'clients added up')
  }
  await flush()
  return windows
}

/** `latest` is the start of the last window that has a state, and `currentAt` when the oldest store was last current. */
function checkpointOf(
  { topologies, files }: FolderOptions,
  { sealedThrough, latest, currentAt }: { sealedThrough: number; latest: number; currentAt: number },
): SnapshotHead['checkpoint'] {
  const final = files.filter((file) => file.final)
  // The files may be newer than the stores.
  const watermark = Math.min(lastCloseOf(final, topologies), latest, currentAt)
  const starts = files.flatMap(({ input }) => input ?? []).sort((a, b) => Date.parse(a.from) - Date.parse(b.from))
  const recorded = starts.slice(0, 1).map(({ from, firstDayPings: pings }) => {
    const first = Date.parse(from) * 1000
    return { day: dayOfMicros(first), pings, first }
  })
  const loss: Loss = {
    kind: 'ping-topic-remade',
    subject: 'the lost cluster',
    count: 0,
    message: 'this state comes from a state folder, which lacks any pings that Kafka held and it had not folded',
    days: daysAmong([watermark, latest, currentAt, Date.now() * 1000]),
  }
  const until = dayOfMicros(sealedThrough)
  return {
    ...FIRST_CHECKPOINT,
    watermark,
    latest,
    losses: [loss],
    beginning: {
      ...FIRST_CHECKPOINT.beginning,
      days: withDaysOf(files, topologies, { ...coverageOf([]), days: recorded }).days,
    },
    sealedThrough,
    reopening: NEVER_REOPENED,
    // Which sealed windows were empty is not known, so none may reopen.
    held: sealedThrough === NEVER ? [] : topologies.map(({ name }) => ({ topology: name, from: FIRST_DAY, until })),
    historyDays: sealedThrough === NEVER ? 0 : until - FIRST_DAY,
  }
}

/** Lends `use` a snapshot of what an instance's state folder holds. It needs no cluster. */
export async function withSnapshotOfFolder<Result>(
  options: FolderOptions,
  use: (snapshot: Snapshot) => Promise<Result>,
): Promise<Result> {
  const { folder, scratch, topologies, files, onProgress } = options
  const { id, partitions } = await applicationIn(folder)
  // The first release's manifest does not say which of its final files are sealed, so all count as such.
  const sealed = files.filter((file) => file.sealed || (file.final && file.input === null))
  const sealedThrough = midnightBefore(lastCloseOf(sealed, topologies))
  const sealedGroups = topologies.flatMap((topology) =>
    topology.tables.map(({ name }) => windowRange(groupKey(name), NEVER, firstLiveWindow(topology, sealedThrough))),
  )
  return MergedStores.with(scratch, partitions, async (merged) => {
    let takenAt = Date.now()
    for (const [done, task] of merged.tasks.entries()) {
      const ranges = task.stage === 'fold' ? [ALL_CLIENTS, under(METADATA_KEY)] : sealedGroups
      takenAt = Math.min(takenAt, await merge(merged, task, ranges, { folder, id }))
      onProgress(done + 1, merged.tasks.length, 'stores read')
    }
    const metadata = merged.metadata()
    refuseOtherTopologies(topologies, metadata)
    const windows = await addUp(merged, options)
    const latest = Math.max(...[...windows.values()].map((own) => Math.max(...own))) * MICROS_PER_DAY
    for (const topology of topologies) {
      const own = windows.get(topology.name)
      for (const window of own ?? []) if (window < firstLiveWindow(topology, sealedThrough)) own?.delete(window)
    }
    // The folder does not say how long a history was wanted, and none may be cut short by default.
    const control = [{ kind: SETTINGS, name: 'history', value: { days: null } }]
    const checkpoint = checkpointOf(options, { sealedThrough, latest, currentAt: takenAt * 1000 })
    return use(await merged.snapshot({ takenAt, checkpoint, metadata, ledger: ledgerOf(sealed), control }, windows))
  })
}
