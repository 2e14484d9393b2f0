// What goes into the decoder, what it is asked for, and what it turns away.
import type { Fields } from '../api/fields.js'
import type { PingKind } from '../api/ping.js'

/** What one topology asks of the decoder. */
export interface Projection {
  readonly reads: readonly PingKind[]
  readonly fields: Fields
  readonly per?: 'client' | 'ping' | undefined
  readonly builtIn?: boolean | undefined
}

/** As plain data, for another thread. */
export function projectionOf({ reads, fields, per, builtIn }: Projection): Projection {
  return { reads, fields, per, builtIn }
}

export type RejectionReason =
  | 'not-json'
  | 'too-large'
  | 'too-deep'
  | 'no-client-id'
  | 'placeholder-client-id'
  | 'no-document-id'
  | 'no-ping-type'
  | 'no-time'
  | 'unreadable-time'
  | 'future-time'
  | 'late'
  | 'damaged'

export interface Rejection {
  readonly reason: RejectionReason
  /** Where the record came from, such as `pings/0104.ndjson:17`. */
  readonly origin: string
  /** The record, or its first `DEAD_LETTER_BYTES`. */
  readonly bytes: Uint8Array
}

/** What the name of a BigQuery table says of the Glean pings in it. */
export interface GleanTable {
  readonly namespace: string
  readonly type: string
}

/** How far a record is read, and what the user has said of its form. */
export interface Limits {
  /** The size of a record once it is decompressed. */
  readonly maxRecordBytes: number
  readonly maxDepth: number
  /** The keys that lead to the ping in a wrapper. */
  readonly pingAt?: readonly string[]
  /** For the Glean rows that do not say which table they are from. */
  readonly gleanTable?: GleanTable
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
  /** When its file was modified, which is the only time that a 2014 dump line has. */
  readonly fileTime?: number
}

/** The label of the pings that a replay ignores for their day. */
export const OUTSIDE_RANGE = 'outside the range'

/** Stands in a block for the submission time of a deletion request from the future, which must close no window. */
export const NO_TIME = 0

/** How much of a rejected record is kept. */
export const DEAD_LETTER_BYTES = 1 << 20

const DUMP_ID_LENGTH = 36
const TAB = 0x09

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b
}

export function withoutByteOrderMark(bytes: Uint8Array): Uint8Array {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes
}

export function isBlank(bytes: Uint8Array): boolean {
  return withoutByteOrderMark(bytes).every((byte) => byte === 0x20 || (byte >= TAB && byte <= 0x0d))
}

/** The two parts of a line of Mozilla's 2014 dumps, if it looks like one. */
export function splitDumpLine(bytes: Uint8Array): { id: string; json: Uint8Array } | undefined {
  const line = withoutByteOrderMark(bytes)
  if (line[DUMP_ID_LENGTH] !== TAB) return undefined
  const id = String.fromCharCode(...line.subarray(0, DUMP_ID_LENGTH))
  return /^[\w-]+$/.test(id) ? { id, json: line.subarray(DUMP_ID_LENGTH + 1) } : undefined
}

/** A ping as the collector got it, with the attributes of an edge message. */
export interface Upload {
  readonly attributes: Readonly<Record<string, string>>
  readonly body: Buffer
}
