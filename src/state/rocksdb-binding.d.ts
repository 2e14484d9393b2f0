// The native layer of `rocksdb`, which is pinned. Its JavaScript wrapper adds a tick to every entry of a scan,
// and cannot reuse a write batch, whose native memory the garbage collector does not see.
declare module 'rocksdb/binding.js' {
  type Handle<Kind> = { readonly handle: Kind }
  export type Database = Handle<'database'>
  export type Batch = Handle<'batch'>
  type Iterator = Handle<'iterator'>
  type Callback<Results extends unknown[] = []> = (error: Error | null | undefined, ...results: Results) => void

  const binding: {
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
  export default binding
}
