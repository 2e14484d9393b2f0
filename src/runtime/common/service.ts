import { availableParallelism } from 'node:os'
import type { Topology } from '../../api/topology.js'
import type { Limits, Rejection, Upload } from '../../decode/records.js'
import type { KeptCounts } from '../../engine/counts.js'
import type { Coverage } from '../../engine/coverage.js'
import type { Loss } from '../../engine/mistakes.js'
import type { ClientReport } from '../../engine/stored-client.js'
import type { Destination } from '../../sinks/base-destination.js'
import type { Store } from '../../state/store.js'
import type { Log, Problem } from '../../tasks/problems.js'
import type { SinkEvents } from '../../tasks/sink-task.js'
import type { TableView } from '../../tasks/table-view.js'
import type { TaskThreads } from '../../tasks/task-threads.js'
import type { Configuration } from './configuration.js'

export interface ServiceOptions {
  /** The state folder. */
  readonly folder: string
  readonly topologies: readonly Topology[]
  readonly taskThreads?: TaskThreads | undefined
  /** How many threads decode, if that was given. */
  readonly threads?: number | undefined
  readonly destinations: readonly Destination[]
  readonly limits: Limits
  /** All that this start was given, to compare with the last start and with other instances. */
  readonly configuration: Configuration
  /** These two are as given, and may be infinite. Those in force are the state's: see `Retention`. */
  readonly retentionDays?: number | undefined
  readonly historyDays?: number | undefined
  /** How long the watermark must be past a window's close before its files are written. */
  readonly graceSeconds: number
  /** Stop at the end that the input has at the start, after writing the open windows too. */
  readonly untilCaughtUp?: boolean | undefined
  readonly events: ServiceEvents
}

/** By default four at most, since more would only wait for the main thread. */
export function decodingThreads({ threads }: Pick<ServiceOptions, 'threads'>): number {
  return threads ?? Math.min(Math.max(availableParallelism() - 1, 1), 4)
}

export interface ServiceStatus {
  /** Restored, connected and able to store pings. */
  readonly ready: boolean
  /** Since the state was made, over all instances. */
  readonly tally: KeptCounts
  /** The kinds of record that no table reads, which this process has met since its start. */
  readonly ignoredBy?: Readonly<Record<string, number>>
  /** Microseconds since 1970; null before the first ping. */
  readonly watermark: number | null
  /** In words, such as `pings partition 3`; null when every input is caught up, and none holds the watermark. */
  readonly heldBackBy: string | null
  readonly lagRecords: number
  readonly lagSeconds: number
  /** Changelog records restored and to restore; null when no restore is running. */
  readonly restore: { readonly done: number; readonly total: number } | null
  readonly stateBytes: number
  readonly problems: readonly Problem[]
  /** All that the application has ever lost, acknowledged or not. */
  readonly losses: readonly Loss[]
}

/** What a running service tells its owner. */
export interface ServiceEvents extends SinkEvents {
  readonly log: Log
  committed(seconds: number): void
}

/** A running pingmill, embedded or on Kafka, as HTTP and the command line see it. */
export interface Service {
  readonly tables: TableView
  /** Only an embedded service has one store, which may hold summaries from format 1. */
  readonly store?: Store
  /** What its input has given, for telling whether a window is complete. */
  readonly coverage: Coverage
  /** Resolves once the upload is durable. Rejects, and soon, when it cannot be stored. */
  submit(upload: Upload): Promise<void>
  /** The time to stamp an upload with, in microseconds since 1970. */
  now(): number
  status(): Promise<ServiceStatus>
  client(clientId: string): Promise<ClientReport | undefined>
  /** A few, newest first. */
  recentDeadLetters(): Promise<readonly Rejection[]>
  /** Resolves when the service has stopped, and rejects if it could not go on. */
  readonly stopped: Promise<void>
  /** Commits, then lets go of everything. */
  stop(): Promise<void>
}
