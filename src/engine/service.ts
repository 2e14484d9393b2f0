import type { Rejection } from '../decode/records.js'
import type { Store } from '../state/store.js'
import type { Tally } from './counts.js'
import type { ClientReport } from './stored-client.js'
import type { TableSource } from './table-source.js'

/** A ping as the collector got it, with the attributes of an edge message. */
export interface Upload {
  readonly attributes: Readonly<Record<string, string>>
  readonly body: Buffer
}

export interface ServiceStatus {
  /** Restored, connected and able to store pings. */
  readonly ready: boolean
  /** Since the state was made, over all instances. */
  readonly tally: Tally
  /** Microseconds since 1970; null before the first ping. */
  readonly watermark: number | null
  /** In words, such as `pings partition 3`; null when every input is caught up. */
  readonly heldBackBy: string | null
  readonly lagRecords: number
  readonly lagSeconds: number
  /** Changelog records restored and to restore; null when no restore is running. */
  readonly restore: { readonly done: number; readonly total: number } | null
  readonly stateBytes: number
  /** What is failing now and being tried again, a line each. */
  readonly problems?: readonly string[]
}

/** What a running service tells its owner. */
export interface ServiceEvents {
  log(level: 'info' | 'warn' | 'error', message: string, details?: object): void
  committed(seconds: number): void
  /** The instance that owns the sink has written a window that closed at this time. */
  windowWritten(output: string, closedAt: number): void
  /** Windows are about to be sealed, and their rows to expire. The service waits for this. */
  sealing?(): Promise<void>
}

/** A running pingmill, embedded or on Kafka, as HTTP and the command line see it. */
export interface Service {
  readonly tables: TableSource
  /** Where summaries of windows outlive a restart. Only for a service whose stamps do too. */
  readonly store?: Pick<Store, 'scan' | 'write'>
  /** Resolves once the upload is durable. Rejects, and soon, when it cannot be stored. */
  submit(upload: Upload): Promise<void>
  status(): Promise<ServiceStatus>
  client(clientId: string): Promise<ClientReport | undefined>
  /** A few, newest first. */
  recentDeadLetters(): Promise<readonly Rejection[]>
  /** Resolves when the service has stopped, and rejects if it could not go on. */
  readonly stopped: Promise<void>
  /** Commits, then lets go of everything. */
  stop(): Promise<void>
}
