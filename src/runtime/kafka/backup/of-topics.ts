import { dayOfMicros } from '../../../api/time.js'
import type { Beginning } from '../../../engine/beginning.js'
import type { Coverage } from '../../../engine/coverage.js'
import { NEVER } from '../../../engine/expiry.js'
import { addWindow, type WindowSets } from '../../../engine/tables.js'
import { topicIds } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { PingmillError } from '../../../util/errors.js'
import type { ControlRecords } from '../../common/control.js'
import {
  lastingRecords,
  type OnProgress,
  refuseIfHalfChanged,
  type Snapshot,
  type SnapshotHead,
  type TopicPlace,
} from '../../common/snapshot.js'
import { applicationIdOf, settingsOf } from '../application.js'
import { ControlTopic } from '../control-topic.js'
import { coverageIn, totalsOf } from '../lag.js'
import { readLedger } from '../ledger.js'
import { type ProgressView, reachIn, SINK, type TaskProgress } from '../progress.js'
import { noSuchApplication } from '../tools/applications.js'
import { TopicNames } from '../topics.js'
import { refuseDamagedTopics } from '../upkeep/refusals.js'
import { endOfMarks } from '../upkeep/reset-record.js'
import { partitionsInUse, topicRecordsIn } from '../upkeep/topic-records.js'
import { Cut } from './cut.js'
import { MergedStores } from './merged-stores.js'

/** What one partition had lost before it was first read is missing from the whole. */
function asOneInput({ days, cutAt, isUnrecorded }: Coverage): Beginning {
  const kept = days.filter(({ day }) => day >= dayOfMicros(cutAt))
  return {
    days: kept.map((count) => ({ ...count, first: Math.max(count.first, cutAt) })),
    trimmedAt: cutAt === NEVER ? null : cutAt,
    isUnrecorded,
  }
}

function checkpointOf(progress: ProgressView, decodes: readonly TaskProgress[]): SnapshotHead['checkpoint'] {
  const folds = progress.ofStage('fold')
  const { sealedThrough, reopening, held, historyDays } = progress.of(SINK)
  const { tally, losses } = totalsOf(progress, decodes.length)
  const coverage = coverageIn(progress, decodes.length)
  const swept = [...folds, ...progress.ofStage('roll-up')].map(({ sweptThrough }) => sweptThrough)
  return {
    sealedThrough,
    reopening,
    held,
    historyDays,
    tally,
    losses,
    added: coverage.added,
    beginning: asOneInput(coverage),
    latest: Math.max(NEVER, ...[...decodes, ...folds].flatMap(({ latest, mark }) => [latest, ...mark.recent])),
    watermark: progress.firmWatermark,
    recent: [],
    strays: decodes.flatMap(({ mark }) => mark.strays),
    sweptThrough: Math.min(sealedThrough, ...swept),
  }
}

async function placeIn(
  cluster: Cluster,
  control: ControlRecords,
  topic: string,
  decodes: readonly TaskProgress[],
): Promise<TopicPlace> {
  const record = topicRecordsIn(control).get(topic)
  const partitions = decodes.map((task) => {
    const { offset, watermark, recent, strays } = task.mark
    // A task that has yet to go back to the start of a remade topic has an offset of the old one.
    const isPresent = reachIn(task, topic).generation === (record?.generation ?? '')
    return { offset: isPresent ? offset : 0, leaderEpoch: task.input?.leaderEpoch ?? null, watermark, recent, strays }
  })
  // Format 1 has no record.
  return { topic, id: record ? record.id : (await topicIds(cluster, [topic])).get(topic), partitions }
}

function touchedIn(progress: ProgressView): WindowSets {
  const touched: WindowSets = new Map()
  for (const { topology, firstDays } of progress.ofStage('fold').flatMap(({ windows }) => windows))
    for (const window of firstDays) addWindow(touched, topology, window)
  return touched
}

/** Lends `use` a snapshot of an application, which may be running. It writes to no topic. `scratch` is an empty folder. */
export async function withSnapshotOfApplication<Result>(
  cluster: Cluster,
  { appId, scratch, onProgress }: { appId: string; scratch: string; onProgress: OnProgress },
  use: (snapshot: Snapshot) => Promise<Result>,
): Promise<Result> {
  const names = new TopicNames(appId)
  const [id, before] = [await applicationIdOf(cluster, names), await settingsOf(cluster, names)]
  if (!before) throw await noSuchApplication(cluster, appId)
  const control = await ControlTopic.open(cluster, names)
  refuseIfHalfChanged(control)
  await refuseDamagedTopics(cluster, { id, names, pings: before.topic }, names.stateful)

  return MergedStores.with(scratch, await partitionsInUse(cluster, names), async (merged) => {
    const cut = new Cut(cluster, names, control, merged)
    await cut.take(onProgress)
    const { progress } = cut
    const takenAt = Date.now()
    const marksEnd = await endOfMarks(cluster, names)
    if (progress.ofStage('fold').some((fold) => reachIn(fold, names.reset).offset < marksEnd))
      throw new PingmillError(`${appId} has yet to read the deletion marks in ${names.reset}; start it first`)

    // These are read after the cut, so that they know of every topology and every sealed file that it has.
    await control.refresh()
    const { topic, catalog } = (await settingsOf(cluster, names)) ?? before
    const decodes = progress.ofStage('decode', cut.inputs)
    const head = {
      takenAt,
      checkpoint: checkpointOf(progress, decodes),
      metadata: merged.metadata(catalog),
      ledger: await readLedger(cluster, names),
      control: lastingRecords(control),
      input: await placeIn(cluster, control, topic, decodes),
    }
    await merged.alignFrontiers(head.metadata)
    return use(await merged.snapshot(head, touchedIn(progress)))
  })
}
