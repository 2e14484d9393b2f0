// What a rebuild needs of an application on Kafka.

import type { Topology } from '../../../api/topology.js'
import type { StateMetadata } from '../../../engine/metadata.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Log, Problems } from '../../../tasks/problems.js'
import type { ControlRecords } from '../../common/control.js'
import type { HeldState } from '../../common/rebuild.js'
import type { KafkaServiceOptions } from '../application.js'
import { ControlTopic } from '../control-topic.js'
import type { Instance } from '../instance.js'
import { KafkaService } from '../service.js'
import { TopicNames } from '../topics.js'
import { refuseWhileRunning, requireMetadata } from './applications.js'
import { DayRange } from './day-range.js'
import { holdApplication } from './held-application.js'
import type { DecodedPart } from './merge-partitions.js'
import { TopicReading } from './topic-reading.js'

export { planDrop } from './drop.js'

/** A rebuild writes no files and joins no group. */
type Unused = 'destinations' | 'graceSeconds' | 'sessionTimeoutSeconds' | 'idleAfterSeconds'
type HoldOptions = Omit<KafkaServiceOptions, Unused | 'events'> & { readonly log: Log }

interface HeldApplication {
  readonly state: HeldState
  readonly problems: Problems
  /** The ping topic, as far as the application has read it. */
  readTopic(topologies: readonly Topology[]): AsyncIterable<DecodedPart>
}

export async function stoppedApplication(
  cluster: Cluster,
  appId: string,
): Promise<{ metadata: StateMetadata; control: ControlRecords }> {
  const names = new TopicNames(appId)
  const metadata = await requireMetadata(cluster, names)
  await refuseWhileRunning(cluster, names)
  return { metadata, control: await ControlTopic.open(cluster, names) }
}

export async function withHeldApplication<Result>(
  cluster: Cluster,
  topology: string,
  { log, ...given }: HoldOptions,
  use: (application: HeldApplication) => Promise<Result>,
): Promise<Result> {
  const events = { log, committed: () => {} }
  // No input counts as idle, so that the clock moves no watermark.
  const options = {
    ...given,
    events,
    destinations: [],
    graceSeconds: 0,
    sessionTimeoutSeconds: 0,
    idleAfterSeconds: Number.POSITIVE_INFINITY,
  }
  let result!: Result
  async function run(instance: Instance, signal: AbortSignal): Promise<void> {
    const { board, problems } = instance
    async function* readTopic(topologies: readonly Topology[]): AsyncIterable<DecodedPart> {
      const reading = await TopicReading.open(cluster, options.topic, (partition) => board.foldedUpTo(partition))
      yield* reading.batches({ topologies, limits: options.limits }, new DayRange())
    }
    result = await holdApplication(instance, signal, (state) => use({ state, problems, readTopic }))
  }
  const service = await KafkaService.start({ ...options, rebuild: { topology, run } })
  await service.stopped.finally(() => service.stop())
  return result
}
