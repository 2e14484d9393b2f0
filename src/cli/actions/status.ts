import { isoTime } from '../../api/time.js'
import { type Counts, countsOf, type KeptCounts } from '../../engine/counts.js'
import { NEVER } from '../../engine/expiry.js'
import { guessWatermark } from '../../engine/watermark.js'
import { membersOf } from '../../kafka-client/admin.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { openProblems } from '../../runtime/common/control.js'
import { pingTopicOf } from '../../runtime/kafka/application.js'
import { ControlTopic } from '../../runtime/kafka/control-topic.js'
import { lagOf, readProgress, totalsOf } from '../../runtime/kafka/lag.js'
import { SINK } from '../../runtime/kafka/progress.js'
import { noSuchApplication } from '../../runtime/kafka/tools/applications.js'
import { TopicNames } from '../../runtime/kafka/topics.js'
import { pingTopicProblems } from '../../runtime/kafka/upkeep/refusals.js'
import type { Problem } from '../../tasks/problems.js'
import { counted, withCommas } from '../../util/text.js'
import { type PlaceFlags, withCluster } from '../kafka-connection.js'
import { aligned, jsonLine, print, printable } from '../terminal.js'

interface StatusFlags extends PlaceFlags {
  readonly json?: boolean
}

/** The names are those of `/api/status`. */
interface Status extends Counts {
  readonly rejectedBy: KeptCounts['rejected']
  readonly watermark: string | null
  readonly sealedThrough: string | null
  readonly problems: readonly string[]
  readonly problemKinds: readonly string[]
}

interface KafkaStatus extends Status {
  readonly appId: string
  readonly topic: string
  readonly instances: number
  readonly heldBackBy: string | null
  readonly lagRecords: number
  readonly lagSeconds: number
  readonly partitions: readonly { partition: number; offset: number; end: number; watermark: string | null }[]
}

function timeIfAny(micros: number | null): string | null {
  return micros === null || !Number.isFinite(micros) ? null : isoTime(micros)
}

function statusOf(
  tally: KeptCounts,
  watermark: number | null,
  sealedThrough: number,
  problems: readonly Problem[],
): Status {
  const times = { watermark: timeIfAny(watermark), sealedThrough: timeIfAny(sealedThrough) }
  return {
    ...countsOf(tally),
    rejectedBy: tally.rejected,
    ...times,
    problems: problems.map(({ message }) => message),
    problemKinds: [...new Set(problems.map(({ kind }) => kind))],
  }
}

async function ofState(folder: string): Promise<Status> {
  const { readState } = await import('../../runtime/embedded/read-state.js')
  return readState(folder, [], async ({ progress, control }) =>
    statusOf(
      progress,
      progress.watermark === NEVER ? guessWatermark([progress], Date.now() * 1000).watermark : progress.watermark,
      progress.sealedThrough,
      openProblems(control, progress.losses),
    ),
  )
}

async function ofApplication(cluster: Cluster, appId: string): Promise<KafkaStatus> {
  const names = new TopicNames(appId)
  const topic = await pingTopicOf(cluster, names)
  if (topic === undefined) throw await noSuchApplication(cluster, appId)
  const progress = await readProgress(cluster, names)
  const { inputs, ...lag } = await lagOf(cluster, progress, topic)
  const { tally, watermark, losses } = totalsOf(progress, inputs.length)
  const control = await ControlTopic.open(cluster, names)
  const problems = openProblems(
    control,
    losses,
    await pingTopicProblems(cluster, control, { names, pings: topic, progress }),
  )
  return {
    appId,
    topic,
    instances: (await membersOf(cluster, appId)).length,
    ...statusOf(tally, watermark, progress.of(SINK).sealedThrough, problems),
    ...lag,
    partitions: inputs.map(({ partition, offset, end, watermark }) => ({
      partition,
      offset,
      end,
      watermark: timeIfAny(watermark),
    })),
  }
}

function describe(status: Status): string[] {
  const reasons = Object.entries(status.rejectedBy).map(([reason, count]) => `${withCommas(count)} ${reason}`)
  const rows = (['accepted', 'duplicates', 'ignored', 'rejected'] as const).map((name) => [
    withCommas(status[name]),
    name === 'rejected' && reasons.length > 0 ? `${name} (${reasons.join(', ')})` : name,
  ])
  return [
    `Read ${counted(status.read, 'record')}:`,
    ...aligned(rows, (column) => column === 0).map((line) => `  ${line}`),
    status.watermark ? `The watermark is at ${status.watermark}.` : 'There is no watermark yet.',
    ...(status.sealedThrough ? [`Windows that closed by ${status.sealedThrough} are sealed.`] : []),
    ...status.problems.map((message) => `Problem: ${printable(message)}`),
  ]
}

function describeApplication(status: KafkaStatus): string[] {
  const { appId, topic, instances, lagRecords, lagSeconds, heldBackBy } = status
  const rows = status.partitions.map(({ partition, offset, end, watermark }) => [
    ...[partition, offset, end, end - offset].map(withCommas),
    watermark ?? '-',
  ])
  return [
    `${appId} reads the topic ${topic}, with ${counted(instances, 'instance')} running.`,
    ...describe(status),
    lagRecords === 0
      ? `It has caught up${heldBackBy ? `, and its watermark is held back by ${heldBackBy}` : ''}.`
      : `It is ${counted(lagRecords, 'record')} and ${withCommas(Math.round(lagSeconds))} s behind, held back by ${heldBackBy}.`,
    '',
    ...aligned([['partition', 'offset', 'end', 'lag', 'watermark'], ...rows], (column) => column < 4),
  ]
}

export async function statusCommand(flags: StatusFlags): Promise<void> {
  const report = <Found>(status: Found, inWords: (status: Found) => string[]): Promise<void> =>
    print(flags.json ? jsonLine(status) : `${inWords(status).join('\n')}\n`)
  if (flags.state !== undefined) return report(await ofState(flags.state), describe)
  return report(await withCluster(flags, (cluster) => ofApplication(cluster, flags.appId)), describeApplication)
}
