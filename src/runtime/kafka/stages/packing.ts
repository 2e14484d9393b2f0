// What passes between a decode task and the thread that turns its records into blocks.
import type { Limits, RawRecord, Reader, RejectionReason } from '../../../decode/records.js'

export interface PackingSetup {
  readonly readers: readonly (Reader & { readonly name: string })[]
  readonly limits: Limits
  readonly partitions: number
  readonly maxRecordBytes: number
}

/** Records as columns, which threads pass far faster than objects. */
export interface PackingJob {
  readonly source: number
  readonly lateBefore: number
  /** The records' bytes, one after another. It is moved to the thread and back. */
  readonly memory: ArrayBuffer
  readonly lengths: number[]
  readonly times: RawRecord['time'][]
  readonly attributes: RawRecord['attributes'][]
}

export interface Packed {
  readonly blocks: { readonly partition: number; readonly value: Uint8Array }[]
  /** By the record's place in its job. */
  readonly rejected: { readonly index: number; readonly reason: RejectionReason }[]
  ignored: number
  /** When each ping was submitted, in input order. */
  times: number[]
}

export interface PackingAnswer extends Packed {
  readonly memory: ArrayBuffer
}
