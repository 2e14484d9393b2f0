import type { Topology } from '../../api/topology.js'
import type { Limits } from '../../decode/records.js'
import type { ServiceEvents } from '../../engine/service.js'
import type { KafkaConnection } from '../../kafka-client/connection.js'
import type { Destination } from '../../sinks/destination.js'

export interface KafkaSettings {
  readonly connection: KafkaConnection
  /** The topic of pings. */
  readonly topic: string
  readonly appId: string
  readonly registry?: string | undefined
  /** Of the topics that it creates. Fixed by the first start. */
  readonly partitions?: number | undefined
  readonly replicationFactor?: number | undefined
  readonly sessionTimeoutSeconds: number
  /** How long an input must be caught up and without pings before it stops holding the watermark back. */
  readonly idleAfterSeconds: number
}

export interface KafkaServiceOptions extends KafkaSettings {
  /** The state folder. */
  readonly folder: string
  readonly topologies: readonly Topology[]
  readonly limits: Limits
  readonly destinations: readonly Destination[]
  /** May be infinite. */
  readonly retentionDays: number
  readonly graceSeconds: number
  readonly untilCaughtUp?: boolean | undefined
  readonly events: ServiceEvents
}
