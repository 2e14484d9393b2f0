// The native layer of `rocksdb`, which the build copies to dist/rocksdb/. Its JavaScript wrapper adds a tick to every
// entry of a scan, and cannot reuse a write batch, whose native memory the garbage collector does not see.
import type { Batch, Cursor, Database, DatabaseOptions } from './database.js'

type Handle = { readonly handle: unknown }
type Callback<Results extends unknown[] = []> = (error: Error | null | undefined, ...results: Results) => void

export interface LevelAddon {
  db_init(): Handle
  db_open(database: Handle, folder: string, options: object, done: Callback): void
  db_close(database: Handle, done: Callback): void
  db_get_many(database: Handle, keys: readonly string[], options: object, done: Callback<[Buffer[]]>): void
  db_get_property(database: Handle, name: string): string
  batch_init(database: Handle): Handle
  batch_put(batch: Handle, key: string, value: Buffer): void
  batch_del(batch: Handle, key: string): void
  batch_clear(batch: Handle): void
  batch_write(batch: Handle, options: object, done: Callback): void
  iterator_init(database: Handle, options: object): Handle
  iterator_next(iterator: Handle, done: Callback<[flat: (string | Buffer)[], finished: boolean]>): void
  iterator_end(iterator: Handle, done: Callback): void
}

function call<Results extends unknown[] = []>(start: (done: Callback<Results>) => void): Promise<Results> {
  return new Promise((resolve, reject) => start((error, ...results) => (error ? reject(error) : resolve(results))))
}

export async function openLevel(addon: LevelAddon, folder: string, options: DatabaseOptions): Promise<Database> {
  const database = addon.db_init()
  await call((done) => addon.db_open(database, folder, { ...options, blockSize: 4096 }, done))
  return {
    async getMany(keys): Promise<Buffer[]> {
      const [values] = await call<[Buffer[]]>((done) => addon.db_get_many(database, keys, { asBuffer: true }, done))
      return values
    },
    cursor({ from, until }, { values, batchBytes }): Cursor {
      const forms = { keyAsBuffer: false, values, valueAsBuffer: values }
      const iterator = addon.iterator_init(database, { gte: from, lt: until, highWaterMark: batchBytes, ...forms })
      return {
        next: () => call<[(string | Buffer)[], boolean]>((done) => addon.iterator_next(iterator, done)),
        end: () => call((done) => addon.iterator_end(iterator, done)),
      }
    },
    batch(): Batch {
      const batch = addon.batch_init(database)
      return {
        put: (key, value) => addon.batch_put(batch, key, value),
        remove: (key) => addon.batch_del(batch, key),
        write: (sync) => call((done) => addon.batch_write(batch, { sync }, done)),
        clear: () => addon.batch_clear(batch),
      }
    },
    property: (name) => Number(addon.db_get_property(database, name)),
    close: async () => void (await call((done) => addon.db_close(database, done))),
  }
}
