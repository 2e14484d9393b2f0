// The native layer of `rocksdb`, which the build copies to dist/rocksdb/. Its JavaScript wrapper adds a tick to every
// entry of a scan, and cannot reuse a write batch, whose native memory the garbage collector does not see.
import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { PingmillError } from '../util/errors.js'
import { packageFile } from '../util/package-files.js'

type Handle<Kind> = { readonly handle: Kind }
export type Database = Handle<'database'>
export type Batch = Handle<'batch'>
type Iterator = Handle<'iterator'>
type Callback<Results extends unknown[] = []> = (error: Error | null | undefined, ...results: Results) => void

export interface Binding {
  db_init(): Database
  db_open(database: Database, folder: string, options: object, done: Callback): void
  db_close(database: Database, done: Callback): void
  db_get_many(
    database: Database,
    keys: readonly string[],
    options: object,
    done: Callback<[(Buffer | undefined)[]]>,
  ): void
  db_get_property(database: Database, name: string): string
  batch_init(database: Database): Batch
  batch_put(batch: Batch, key: string, value: Buffer): void
  batch_del(batch: Batch, key: string): void
  batch_clear(batch: Batch): void
  batch_write(batch: Batch, options: object, done: Callback): void
  iterator_init(database: Database, options: object): Iterator
  /** Keys and values alternate, to be taken from the end. */
  iterator_next(iterator: Iterator, done: Callback<[entries: (string | Buffer)[], finished: boolean]>): void
  iterator_end(iterator: Iterator, done: Callback): void
}

let loaded: Binding | undefined

export function loadBinding(): Binding {
  const platform = `${process.platform}-${process.arch}${existsSync('/etc/alpine-release') ? '-musl' : ''}`
  const binary = packageFile(`dist/rocksdb/${process.platform === 'darwin' ? 'darwin' : platform}.node`)
  try {
    loaded ??= createRequire(import.meta.url)(binary) as Binding
    return loaded
  } catch (cause) {
    throw new PingmillError(`cannot load RocksDB on ${platform}: ${(cause as Error).message.split('\n')[0]}`, { cause })
  }
}
