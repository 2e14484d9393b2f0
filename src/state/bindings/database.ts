// What the store needs of a binding to RocksDB. Errors are RocksDB's own, and nothing may be called after `close`.
import type { KeyRange } from '../keys.js'

export interface DatabaseOptions {
  readonly readOnly: boolean
  readonly writeBufferSize: number
  /** harper.ts has one cache for the whole process. */
  readonly cacheSize: number
  readonly maxOpenFiles: number
}

export interface Database {
  getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]>
  cursor(range: KeyRange, options: { values: boolean; batchBytes: number }): Cursor
  batch(): Batch
  property(name: string): number
  close(): Promise<void>
}

/** Reads a range as it stood when the cursor was made. */
export interface Cursor {
  /** Keys and values alternate, to be taken from the end. */
  next(): Promise<[flat: (string | Buffer | undefined)[], finished: boolean]>
  end(): Promise<unknown>
}

/** Changes that are written all or none. Only one batch may be writing at a time. */
export interface Batch {
  /** The value is copied. */
  put(key: string, value: Buffer): void
  remove(key: string): void
  write(sync: boolean): Promise<unknown>
  clear(): void
}
