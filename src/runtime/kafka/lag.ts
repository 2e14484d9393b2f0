// Where an application stands, from its topics alone.

import { addCounts } from '../../engine/counts.js'
import { type Coverage, coverageOf } from '../../engine/coverage.js'
import { NEVER } from '../../engine/expiry.js'
import { addLosses } from '../../engine/mistakes.js'
import { partitionsOf } from '../../kafka-client/admin.js'
import { recordClock } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf, stableEndsOf, startsOf } from '../../kafka-client/offsets.js'
import type { Position } from '../../kafka-client/partitions.js'
import { Reader, readLatest } from '../../kafka-client/reader.js'
import type { ServiceStatus } from '../common/service.js'
import { least, ProgressView, SINK } from './progress.js'
import type { TopicNames } from './topics.js'
import { partitionsInUse } from './upkeep/topic-records.js'

/** One partition of the ping topic. */
interface InputLag extends Position {
  readonly end: number
  /** Microseconds since 1970, or minus infinity. */
  readonly watermark: number
}

export type Lag = Pick<ServiceStatus, 'heldBackBy' | 'lagRecords' | 'lagSeconds'> & { readonly inputs: InputLag[] }

/** The progress of every task now, without waiting for open transactions. */
export async function readProgress(cluster: Cluster, names: TopicNames): Promise<ProgressView> {
  const partitions = await partitionsInUse(cluster, names)
  const ends = await stableEndsOf(cluster, [{ topic: names.progress, partition: 0 }])
  return new ProgressView(partitions, await readLatest(cluster, names.progress, ends))
}

/** `inputs` is the partition count of the ping topic. */
export function totalsOf(
  progress: ProgressView,
  inputs: number,
): Pick<ServiceStatus, 'tally' | 'watermark' | 'losses'> {
  const counting = [...progress.ofStage('decode', inputs), ...progress.ofStage('fold')]
  const watermark = least(progress.marks('fold'), 'watermark')
  return {
    tally: counting.map(({ tally }) => tally).reduce(addCounts),
    losses: [...counting, ...progress.ofStage('roll-up'), progress.of(SINK)]
      .map(({ losses }) => losses)
      .reduce(addLosses),
    watermark: watermark === NEVER ? null : watermark,
  }
}

export function coverageIn(progress: ProgressView, inputs: number): Coverage {
  return coverageOf(
    progress.ofStage('decode', inputs).map(({ beginning }) => beginning),
    progress.ofStage('fold').map(({ added }) => added),
    totalsOf(progress, inputs).losses,
  )
}

/** Infinite if the batch at the position has no record with a time. */
export async function timestampAt(cluster: Cluster, position: Position): Promise<number> {
  const options = { waitMs: 0, maxBytes: 1, ahead: false, uncommitted: true }
  const [{ records }] = await new Reader(cluster, [position], options).poll()
  return records[0]?.timestamp >= 0 ? records[0].timestamp : Number.POSITIVE_INFINITY
}

/** What has not been folded yet, and how long the first such record of the slowest partition has waited. */
export async function lagOf(cluster: Cluster, progress: ProgressView, topic: string): Promise<Lag> {
  const partitions = await partitionsOf(cluster, topic)
  const [starts, ends] = [await startsOf(cluster, partitions), await endsOf(cluster, partitions)]
  const inputs = ends.map(({ partition, offset: end }) => ({
    topic,
    partition,
    offset: Math.min(Math.max(progress.foldedUpTo(partition), starts[partition].offset), end),
    end,
    watermark: progress.of({ stage: 'decode', partition }).mark.watermark,
  }))
  const behind = inputs.filter(({ offset, end }) => offset < end)
  const holder = progress.holder === null ? null : `${topic} partition ${progress.holder}`
  if (behind.length === 0) return { inputs, heldBackBy: holder, lagRecords: 0, lagSeconds: 0 }
  const slowest = behind.reduce((a, b) => (b.watermark < a.watermark ? b : a))
  // A partition that an open transaction holds up may have waited longer than the one with the earliest watermark.
  const stable = await stableEndsOf(cluster, behind)
  const waiting = behind.filter((input, at) => input === slowest || input.offset >= stable[at].offset)
  const sentAt = Math.min(...(await Promise.all(waiting.map((input) => timestampAt(cluster, input)))))
  return {
    inputs,
    heldBackBy: holder ?? `${topic} partition ${slowest.partition}`,
    lagRecords: behind.reduce((sum, { offset, end }) => sum + end - offset, 0),
    lagSeconds: Math.max(recordClock.now() - sentAt, 0) / 1000,
  }
}
