import { countsOf } from '../../engine/counts.js'
import { readBackup, refuseIfTaken, type StoredBackup, writeBackup } from '../../runtime/common/backup-files.js'
import type { OnProgress, Snapshot, SnapshotHead } from '../../runtime/common/snapshot.js'
import { withTemporaryState } from '../../runtime/embedded/job.js'
import type { TableOptions } from '../../setup/options.js'
import { destinationToRead, openDestination } from '../../sinks/destination.js'
import { MANIFEST_PATH, parseManifest } from '../../sinks/manifest.js'
import { inspectStateFolder } from '../../state/state-folder.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { counted } from '../../util/text.js'
import { type PlaceFlags, withCluster } from '../kafka-connection.js'
import { DEFAULT_TOPIC } from '../kafka-flags.js'
import { type ProgressBar, withProgressBar } from '../progress-bar.js'
import { megabytes, printable } from '../terminal.js'

interface BackupFlags extends PlaceFlags, Pick<TableOptions, 'source' | 'topology'> {
  readonly to: string
  readonly out?: string
}

interface RestoreFlags extends PlaceFlags {
  readonly check?: boolean
  /** Without it, the backup's. */
  readonly topic?: string | undefined
  readonly partitions?: number
  readonly replicationFactor?: number
}

type WithSnapshot = <Result>(use: (snapshot: Snapshot) => Promise<Result>) => Promise<Result>

async function printLinesOf(work: (onProgress: OnProgress, bar: ProgressBar) => Promise<string[]>): Promise<void> {
  const lines = await withProgressBar((bar) => work((done, total, unit) => bar.showCount(done, total, unit), bar))
  console.log(lines.map(printable).join('\n'))
}

function describe({ takenAt, metadata, checkpoint }: SnapshotHead, bytes: number): string {
  const topologies = metadata.topologies.map(({ name }) => name).join(', ') || 'no topology'
  return `It has ${topologies} as of ${new Date(takenAt).toISOString()}, after ${counted(countsOf(checkpoint.tally).read, 'record')}, in ${megabytes(bytes)}.`
}

async function ofInstance(
  folder: string,
  { out, source, topology }: BackupFlags,
  scratch: string,
  onProgress: OnProgress,
): Promise<WithSnapshot> {
  if (out === undefined) {
    throw new UsageError(
      `the state in ${folder} is one instance's share of a Kafka application; give --brokers instead, or if its topics are lost, its --out as well`,
    )
  }
  const manifest = parseManifest(String(await (await destinationToRead(out)).readBytes(MANIFEST_PATH)), out)
  if (!manifest)
    throw new PingmillError(`--out ${out} has no ${MANIFEST_PATH} of pingmill's; give the one that serve had`)
  const [{ loadLibrary }, { loadTopologies }, { withSnapshotOfFolder }] = await Promise.all([
    import('../../run.js'),
    import('../../setup/topologies.js'),
    import('../../runtime/kafka/backup/of-folder.js'),
  ])
  const { topologies } = await loadTopologies({ source, topology }, loadLibrary)
  return (use) => withSnapshotOfFolder({ folder, scratch, topologies, files: manifest.files, onProgress }, use)
}

async function sourceOf(flags: BackupFlags, scratch: string, onProgress: OnProgress): Promise<WithSnapshot> {
  const { state, appId } = flags
  if (state === undefined) {
    const { withSnapshotOfApplication } = await import('../../runtime/kafka/backup/of-topics.js')
    return (use) =>
      withCluster(flags, (cluster) => withSnapshotOfApplication(cluster, { appId, scratch, onProgress }, use))
  }
  if (inspectStateFolder(state)?.transport === 'kafka') return ofInstance(state, flags, scratch, onProgress)
  const { withSnapshotOfState } = await import('../../runtime/embedded/backup.js')
  return (use) => withSnapshotOfState(state, scratch, use)
}

export function backupCommand(flags: BackupFlags): Promise<void> {
  return printLinesOf((onProgress) =>
    withTemporaryState(async (scratch) => {
      const withSnapshot = await sourceOf(flags, scratch, onProgress)
      const place = await openDestination(flags.to, { flag: '--to' })
      await refuseIfTaken(place)
      return withSnapshot(async (snapshot) => {
        const bytes = await writeBackup(place, snapshot, onProgress)
        return [`The backup is in ${flags.to}.`, describe(snapshot.head, bytes)]
      })
    }),
  )
}

/** Gives the lines to print. */
async function restoreOnKafka(backup: StoredBackup, flags: RestoreFlags, bar: ProgressBar): Promise<string[]> {
  const { restoreApplication } = await import('../../runtime/kafka/backup/restore.js')
  const { appId, topic = backup.head.input?.topic ?? DEFAULT_TOPIC } = flags
  const target = { ...flags, topic, notify: (notice: string): void => bar.say(notice) }
  const { partitions, goesOn } = await withCluster(flags, (cluster) => restoreApplication(cluster, target, backup))
  return [
    `The backup is restored as the application ${appId}, with ${counted(partitions, 'partition')}.`,
    goesOn ? `It goes on in the topic ${topic} where the backup stood.` : `It reads the topic ${topic} from its start.`,
    "Its first start fills the tables' topics.",
  ]
}

export function restoreCommand(from: string, flags: RestoreFlags): Promise<void> {
  return printLinesOf(async (onProgress, bar) => {
    const backup = await readBackup(await destinationToRead(from, { flag: 'the backup' }), onProgress)
    const { state, check } = flags
    const description = describe(backup.head, backup.bytes)
    if (check) return [`The backup in ${from} is whole.`, description]
    if (state === undefined) return (await restoreOnKafka(backup, flags, bar)).toSpliced(1, 0, description)
    await (await import('../../runtime/embedded/restore.js')).restoreState(state, backup)
    const lacksRows = backup.head.origin === 'kafka'
    return [
      `The backup is restored in ${state}.`,
      description,
      ...(lacksRows ? ['The next run or serve on it computes the rows of the client tables.'] : []),
    ]
  })
}
