import type { Topology } from '../../../api/topology.js'
import type { Limits } from '../../../decode/records.js'
import type { ServiceEvents } from '../../../engine/service.js'
import type { Destination } from '../../../sinks/destination.js'

export interface EmbeddedServiceOptions {
  /** The state folder. */
  readonly folder: string
  readonly topologies: readonly Topology[]
  readonly destinations: readonly Destination[]
  readonly limits: Limits
  /** May be Infinity. */
  readonly retentionDays: number
  /** How long the watermark must be past a window's close before its files are written. */
  readonly graceSeconds: number
  /** Stop at the end of the spool, after writing the open windows too. */
  readonly untilCaughtUp?: boolean
  readonly events: ServiceEvents
  /** Microseconds since 1970. This machine's clock, if absent. */
  now?(): number
}
