import { setTimeout } from 'node:timers/promises'
import { PingmillError } from '../util/errors.js'
import { type Batch, type Database, loadBinding } from './binding.js'
import { stateFailure } from './failure.js'
import type { KeyRange } from './keys.js'

export type Entry = readonly [key: string, value: Buffer]
/** A null value removes the key. */
export type Change = readonly [key: string, value: Buffer | null]

/** Takes the changes of a task, for the transport to commit. */
export interface ChangeWriter {
  put(key: string, value: Buffer): void
  remove(key: string): void
}

export interface StoreReader {
  getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]>
  /** In key order, a batch at a time, as the store stood when the scan began. */
  scan(range: KeyRange): AsyncIterable<Entry[]>
  /** As `scan`, and faster, since it makes no buffer for each value. */
  scanKeys(range: KeyRange): AsyncIterable<string[]>
}

const TUNING = { writeBufferSize: 24 << 20, cacheSize: 32 << 20, blockSize: 4096, maxOpenFiles: 200 }
/** What is in the buffer when a store closes is replayed at the next start. A larger batch still goes in whole. */
const BRIEF_TUNING = { ...TUNING, writeBufferSize: 2 << 20 }
const UNUSED_KEY = '\u0000'
const LONGEST_WAIT_FOR_FLUSH_MS = 5000
const SCAN_BATCH_BYTES = 256 << 10

export interface StoreOptions {
  /** A read-only store needs no lock, and sees the database as it was when opened. */
  readonly readOnly?: boolean
  /** For a process that writes a few large batches and ends. */
  readonly isBrief?: boolean
}

/** One RocksDB database. */
export class Store implements StoreReader {
  readonly #binding = loadBinding()
  readonly #folder: string
  readonly #tuning: typeof TUNING
  #database: Database
  #lastWrite: Promise<unknown> = Promise.resolve()
  #failure: unknown
  readonly #idleBatches: Batch[] = []
  #closed = false
  #bytesWritten = 0

  private constructor(folder: string, tuning: typeof TUNING, database: Database) {
    this.#folder = folder
    this.#tuning = tuning
    this.#database = database
  }

  static async open(folder: string, { readOnly = false, isBrief }: StoreOptions = {}): Promise<Store> {
    const store = new Store(folder, isBrief ? BRIEF_TUNING : TUNING, loadBinding().db_init())
    await store.#open(readOnly)
    return store
  }

  /** Of keys and values, since it was opened. */
  get bytesWritten(): number {
    return this.#bytesWritten
  }

  async getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return []
    const [values] = await this.#call<[(Buffer | undefined)[]]>('read', (done) =>
      this.#binding.db_get_many(this.#database, keys, { asBuffer: true }, done),
    )
    return values
  }

  async get(key: string): Promise<Buffer | undefined> {
    return (await this.getMany([key]))[0]
  }

  async *scan(range: KeyRange): AsyncIterable<Entry[]> {
    for await (const flat of this.#iterate(range, { values: true })) {
      const entries: Entry[] = []
      for (let at = flat.length - 1; at > 0; at -= 2) entries.push([flat[at] as string, flat[at - 1] as Buffer])
      yield entries
    }
  }

  async *scanKeys(range: KeyRange): AsyncIterable<string[]> {
    for await (const flat of this.#iterate(range, { values: false })) {
      const keys: string[] = []
      for (let at = flat.length - 1; at > 0; at -= 2) keys.push(flat[at] as string)
      yield keys
    }
  }

  /**
   * Writes all the changes that `work` makes, or none. Reads do not see them meanwhile.
   * With `sync` they survive a power cut once this resolves.
   */
  async atomically<Result>(
    work: (changes: ChangeWriter) => Result | Promise<Result>,
    { sync = true } = {},
  ): Promise<Result> {
    this.#assertOpen()
    const database = this.#database
    const batch = this.#idleBatches.pop() ?? this.#binding.batch_init(database)
    let result: Result
    try {
      result = await work({
        put: (key, value) => {
          this.#binding.batch_put(batch, key, value)
          this.#bytesWritten += key.length + value.length
        },
        remove: (key) => this.#binding.batch_del(batch, key),
      })
      await this.#writeInTurn(database, batch, sync)
    } finally {
      this.#binding.batch_clear(batch)
    }
    // A failed batch is not reused, since a part of its work may still be running.
    this.#idleBatches.push(batch)
    return result
  }

  write(changes: Iterable<Change>, options: { sync?: boolean } = {}): Promise<void> {
    return this.atomically((writer) => {
      for (const [key, value] of changes) {
        if (value === null) writer.remove(key)
        else writer.put(key, value)
      }
    }, options)
  }

  /**
   * Starts moving a full write buffer into a table file, which RocksDB otherwise puts off until the next write.
   * Whatever is not in one when the store closes must be replayed from the log when it opens.
   */
  startFlushing(): Promise<void> {
    return this.write([[UNUSED_KEY, null]], { sync: false })
  }

  /** RocksDB's estimate, with what it still holds in memory. */
  sizeInBytes(): number {
    return this.#property('total-sst-files-size') + this.#property('cur-size-all-mem-tables')
  }

  /** Lets a flush that has begun finish, since closing would throw its work away. */
  async close(): Promise<void> {
    const deadline = performance.now() + LONGEST_WAIT_FOR_FLUSH_MS
    const isFlushing = (): boolean =>
      this.#property('num-immutable-mem-table') > 0 && this.#property('background-errors') === 0
    while (!this.#closed && isFlushing() && performance.now() < deadline) await setTimeout(5)
    if (this.#closed) return
    const closing = this.#call('close', (done) => this.#binding.db_close(this.#database, done))
    this.#closed = true
    await closing
  }

  /** The binding's batches, but for an empty one. */
  async *#iterate({ from, until }: KeyRange, { values }: { values: boolean }): AsyncIterable<(string | Buffer)[]> {
    this.#assertOpen()
    const forms = { keyAsBuffer: false, values, valueAsBuffer: values }
    const database = this.#database
    const iterator = this.#binding.iterator_init(database, {
      gte: from,
      lt: until,
      highWaterMark: SCAN_BATCH_BYTES,
      ...forms,
    })
    try {
      for (let finished = false; !finished; ) {
        this.#assertOpen(database)
        const [flat, last] = await this.#call<[(string | Buffer)[], boolean]>('read', (done) =>
          this.#binding.iterator_next(iterator, done),
        )
        finished = last
        if (flat.length > 0) yield flat
      }
    } finally {
      if (this.#isOpen(database)) await this.#call('read', (done) => this.#binding.iterator_end(iterator, done))
    }
  }

  #property(name: string): number {
    this.#assertOpen()
    return Number(this.#binding.db_get_property(this.#database, `rocksdb.${name}`))
  }

  /** Whether a write has failed. Every later one then fails too, until `reopen` succeeds. */
  get hasFailed(): boolean {
    return this.#failure !== undefined
  }

  /** The write that failed may prove to have been made. While there is still no room, the store can be read. */
  async reopen(): Promise<void> {
    await this.close()
    this.#idleBatches.length = 0
    try {
      await this.#open(false)
      this.#failure = undefined
    } catch (error) {
      await this.#open(true)
      throw error
    }
  }

  async #open(readOnly: boolean): Promise<void> {
    const database = this.#binding.db_init()
    // A reader opens every file at once (-1), so that the writer's compactions cannot take one away from it.
    const options = readOnly ? { ...this.#tuning, readOnly, maxOpenFiles: -1 } : this.#tuning
    const error = await new Promise<Error | null | undefined>((done) =>
      this.#binding.db_open(database, this.#folder, options, done),
    )
    if (error) throw this.#explained('open', error)
    this.#database = database
    this.#closed = false
  }

  /**
   * The binding lets RocksDB go on after a failed write, whose record may still reach the log. The next write then
   * takes the same sequence numbers, and the database can never be opened again. So none may follow a failure.
   */
  #writeInTurn(database: Database, batch: Batch, sync: boolean): Promise<unknown> {
    const written = this.#lastWrite.then(() => {
      if (this.hasFailed) throw this.#failure
      this.#assertOpen(database)
      return this.#call('write', (done) => this.#binding.batch_write(batch, { sync }, done)).catch((error) => {
        this.#failure = error
        throw error
      })
    })
    this.#lastWrite = written.catch(() => {})
    return written
  }

  #isOpen(database: Database): boolean {
    return !this.#closed && database === this.#database
  }

  /** The binding crashes the process when it is given a closed database. */
  #assertOpen(database = this.#database): void {
    if (!this.#isOpen(database)) throw new PingmillError(`the state in ${this.#folder} is closed`)
  }

  #call<Results extends unknown[] = []>(
    action: string,
    start: (done: (error: Error | null | undefined, ...results: Results) => void) => void,
  ): Promise<Results> {
    this.#assertOpen()
    return new Promise((resolve, reject) => {
      start((error, ...results) => (error ? reject(this.#explained(action, error)) : resolve(results)))
    })
  }

  #explained(action: string, cause: Error): PingmillError {
    if (!/lock file|lock hold|LOCK:/i.test(cause.message)) return stateFailure(action, this.#folder, cause)
    const remedy = 'stop that one, or give another --state'
    return new PingmillError(`the state in ${this.#folder} is in use by another pingmill; ${remedy}`, { cause })
  }
}
