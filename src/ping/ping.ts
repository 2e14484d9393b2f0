import type { Fields, ValuesOf } from './fields.js'

/** A kind of ping that a topology reads. */
export interface PingKind {
  /** Such as `main` or `baseline`. Underscores in a ping's type count as hyphens. */
  readonly type: string
  /** `application.name`, or for a Glean ping the namespace in its URI. Any, if absent. */
  readonly app?: string
  /** `telemetry` unless given. */
  readonly format?: 'telemetry' | 'glean'
}

export const DELETION_REQUEST = 'deletion-request'
/** The type given to a line of Mozilla's 2014 dumps, which names none. */
export const DUMP_2014 = 'dump-2014'

export interface PingHeader {
  readonly type: string
  readonly clientId: string
  readonly documentId: string
  /** The submission time, in microseconds since 1970. */
  readonly submitted: number
}

/** A ping as one topology sees it: the header, and the fields that it asked for. It survives a trip through JSON. */
export type Ping<F extends Fields = Fields> = PingHeader & {
  /** The submission day, in days since 1970. */
  readonly day: number
  readonly country: string | null
} & ValuesOf<F>

/** What one topology asks of the decoder. */
export interface Reader {
  readonly reads: readonly PingKind[]
  readonly fields: Fields
}

export type RejectionReason =
  | 'not-json'
  | 'too-large'
  | 'too-deep'
  | 'no-client-id'
  | 'placeholder-client-id'
  | 'no-document-id'
  | 'no-time'
  | 'future-time'
  | 'late'

export interface Rejection {
  readonly reason: RejectionReason
  /** Where the record came from, such as `pings/0104.ndjson:17`. */
  readonly origin: string
  /** At most its first MiB. */
  readonly bytes: Uint8Array
}

export interface Limits {
  /** Once decompressed. */
  readonly maxRecordBytes: number
  readonly maxDepth: number
}

export const DEFAULT_LIMITS: Limits = { maxRecordBytes: 8 << 20, maxDepth: 512 }

/** One record as it arrived, in any of the forms. */
export interface RawRecord {
  readonly bytes: Uint8Array
  readonly origin: string
  /** An edge message's attributes, when they travel apart, as Kafka headers do. `bytes` is then the body. */
  readonly attributes?: Readonly<Record<string, string>>
  /** When it arrived, in microseconds since 1970. It is the submission time if the record names none. */
  readonly time?: number
}

/** How much of a rejected record is kept. */
export const DEAD_LETTER_BYTES = 1 << 20
