import type { Topology } from '../../api/topology.js'
import type { Configuration } from '../../runtime/common/configuration.js'
import type { Service, ServiceEvents } from '../../runtime/common/service.js'
import { limitsOf, type TableOptions } from '../../setup/options.js'
import type { Destination } from '../../sinks/destination.js'
import type { TaskThreads } from '../../tasks/task-threads.js'
import { type ApplicationFlags, applicationFrom } from '../kafka-connection.js'

export interface ServiceFlags extends TableOptions, ApplicationFlags {
  readonly state: string
  /** These three are in seconds. */
  readonly grace: number
  readonly sessionTimeout: number
  readonly idleAfter: number
  readonly threads?: number
  readonly untilCaughtUp?: boolean
}

export interface ServiceParts {
  readonly topologies: readonly Topology[]
  readonly taskThreads: TaskThreads | undefined
  readonly destinations: readonly Destination[]
  readonly configuration: Configuration
  readonly events: ServiceEvents
}

/** Chooses the runtime. Nothing else in `serve` knows which it is. */
export async function openService(flags: ServiceFlags, parts: ServiceParts): Promise<Service> {
  const options = {
    ...parts,
    folder: flags.state,
    threads: flags.threads,
    limits: limitsOf(flags),
    retentionDays: flags.retention,
    historyDays: flags.history,
    graceSeconds: flags.grace,
    untilCaughtUp: flags.untilCaughtUp,
  }
  if (flags.brokers) {
    const { KafkaService } = await import('../../runtime/kafka/service.js')
    const warn = (message: string): void => parts.events.log('warn', message)
    return KafkaService.start({
      ...options,
      ...applicationFrom(flags, warn),
      sessionTimeoutSeconds: flags.sessionTimeout,
      idleAfterSeconds: flags.idleAfter,
    })
  }
  return (await import('../../runtime/embedded/service.js')).EmbeddedService.open(options)
}
