import { existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { PingmillError } from '../util/errors.js'
import type { Batch, Database } from './bindings/database.js'
import { openDatabase } from './bindings/open.js'
import { lostWrites, stateFailure } from './failure.js'
import type { KeyRange } from './keys.js'
import { CHAIN_KEYS, readCommitted, WriteChain } from './write-chain.js'

export type Entry = readonly [key: string, value: Buffer]
/** A null value removes the key. */
export type Change = readonly [key: string, value: Buffer | null]

/** Takes the changes of a task, for its runtime to commit. */
export interface ChangeWriter {
  put(key: string, value: Buffer): void
  remove(key: string): void
}

/** Changes that are written all or none. Reads do not see them until then. It must be closed, written or not. */
export interface StoreBatch extends ChangeWriter {
  /** Of the keys and values that have been put. */
  readonly bytes: number
  /** Unless `sync` is false, the changes survive a power cut once this resolves. */
  write(options: { sync?: boolean }): Promise<void>
  close(): void
}

export interface StoreReader {
  getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]>
  /** In key order, a batch at a time, as the store stood when the scan began. */
  scan(range: KeyRange): AsyncIterable<Entry[]>
  /** As `scan`, and faster, since it makes no buffer for each value. */
  scanKeys(range: KeyRange): AsyncIterable<string[]>
}

const WRITE_BUFFER_BYTES = 24 << 20
/** What is in the buffer when a store closes is replayed at the next start. A larger batch still goes in whole. */
const BRIEF_WRITE_BUFFER_BYTES = 2 << 20
const CACHE_BYTES = 32 << 20
/** With a smaller part of those, a store would spend its time on compactions. */
const LEAST_PART = 1 / 8
const MAX_OPEN_FILES = 200
/** A reader that opens while the writer replaces a file finds that file missing, or misses the writes in it. */
const READER_ATTEMPTS = 5
const UNUSED_KEY = '\u0000'
const LONGEST_WAIT_FOR_FLUSH_MS = 5000
const SCAN_BATCH_BYTES = 256 << 10

export interface StoreOptions {
  /** A read-only store needs no lock, and sees the database as it was when opened. */
  readonly readOnly?: boolean
  /** For a process that writes a few large batches and ends. */
  readonly isBrief?: boolean
  /** Its owner can fill it again from wherever it stands. So it may lag, and is emptied if it lacks an earlier write. */
  readonly isReplica?: boolean
  /** The part of a store's usual memory that it takes, for a process that has several. */
  readonly memoryPart?: number
}

/** One RocksDB database. */
export class Store implements StoreReader {
  readonly #folder: string
  readonly #options: StoreOptions
  #database!: Database
  #chain!: WriteChain
  #lastWrite: Promise<unknown> = Promise.resolve()
  #failure: unknown
  readonly #idleBatches: Batch[] = []
  #closed = false

  private constructor(folder: string, options: StoreOptions) {
    this.#folder = folder
    this.#options = options
  }

  /** Refuses a database that has lost a synced write. */
  static async open(folder: string, options: StoreOptions = {}): Promise<Store> {
    const { readOnly = false } = options
    const store = new Store(folder, options)
    for (let attempt = 1; ; attempt++) {
      try {
        await store.#open(readOnly)
        return store
      } catch (error) {
        if (!readOnly || attempt === READER_ATTEMPTS) throw error
        await setTimeout(10 * attempt)
      }
    }
  }

  async getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return []
    return this.#call('read', () => this.#database.getMany(keys))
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

  begin(): StoreBatch {
    this.#assertOpen()
    const database = this.#database
    const batch = this.#idleBatches.pop() ?? database.batch()
    let isWritten = false
    const changes = {
      bytes: 0,
      put(key: string, value: Buffer): void {
        batch.put(key, value)
        changes.bytes += key.length + value.length
      },
      remove: (key: string): void => batch.remove(key),
      write: async ({ sync = true }): Promise<void> => {
        await this.#writeInTurn(database, batch, sync)
        isWritten = true
      },
      close: (): void => {
        batch.clear()
        // A batch that was not written is not reused, since a part of its work may still be running.
        if (isWritten && database === this.#database) this.#idleBatches.push(batch)
      },
    }
    return changes
  }

  /** Writes all the changes that `work` makes, or none. */
  async atomically<Result>(
    work: (changes: ChangeWriter) => Result | Promise<Result>,
    options: { sync?: boolean } = {},
  ): Promise<Result> {
    const batch = this.begin()
    try {
      const result = await work(batch)
      await batch.write(options)
      return result
    } finally {
      batch.close()
    }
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
    const closing = this.#call('close', () => this.#database.close())
    this.#closed = true
    await closing
  }

  /** The cursor's batches, but for an empty one. */
  async *#iterate(range: KeyRange, { values }: { values: boolean }): AsyncIterable<unknown[]> {
    this.#assertOpen()
    const database = this.#database
    const cursor = database.cursor(range, { values, batchBytes: SCAN_BATCH_BYTES })
    try {
      for (let finished = false; !finished; ) {
        this.#assertOpen(database)
        const [flat, last] = await this.#call('read', () => cursor.next())
        finished = last
        if (flat.length > 0) yield flat
      }
    } finally {
      if (this.#isOpen(database)) await this.#call('read', () => cursor.end())
    }
  }

  #property(name: string): number {
    this.#assertOpen()
    return this.#database.property(`rocksdb.${name}`)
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
    const { isBrief, isReplica, memoryPart = 1 } = this.#options
    const folder = this.#folder
    const part = Math.max(memoryPart, LEAST_PART)
    const writeBufferSize = isBrief ? BRIEF_WRITE_BUFFER_BYTES : Math.round(part * WRITE_BUFFER_BYTES)
    const cacheSize = Math.round(part * CACHE_BYTES)
    // A reader opens every file at once (-1), so that the writer's compactions cannot take one away from it.
    const maxOpenFiles = readOnly ? -1 : MAX_OPEN_FILES
    let committed: number
    try {
      // This comes first, since a writer in another process may go on meanwhile.
      committed = isReplica ? 0 : readCommitted(folder)
      // Without CURRENT, RocksDB would start a new database and delete the files of the old.
      if (committed > 0 && !existsSync(join(folder, 'CURRENT'))) throw lostWrites(folder, 0, committed)
      this.#database = await openDatabase(folder, { readOnly, writeBufferSize, cacheSize, maxOpenFiles })
    } catch (error) {
      throw stateFailure('open', folder, error)
    }
    this.#closed = false
    try {
      const keys: string[] = []
      for await (const some of this.scanKeys(CHAIN_KEYS)) keys.push(...some)
      this.#chain = new WriteChain(folder, keys)
      if (this.#chain.unbroken < committed) throw lostWrites(folder, this.#chain.unbroken, committed)
    } catch (error) {
      await this.close()
      throw error
    }
    if (isReplica && !readOnly && this.#chain.unbroken < this.#chain.last) {
      await this.close()
      rmSync(folder, { recursive: true })
      await this.#open(readOnly)
    }
  }

  /**
   * The binding lets RocksDB go on after a failed write, whose record may still reach the log. The next write then
   * takes the same sequence numbers, and the database can never be opened again. So none may follow a failure.
   */
  #writeInTurn(database: Database, batch: Batch, sync: boolean): Promise<void> {
    const written = this.#lastWrite.then(async () => {
      if (this.hasFailed) throw this.#failure
      this.#assertOpen(database)
      const chain = this.#chain
      chain.link(batch)
      await this.#call('write', () => batch.write(sync)).catch((error) => {
        this.#failure = error
        throw error
      })
      if (sync && !this.#options.isReplica) chain.noteSynced()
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

  #call<Result>(action: string, start: () => Promise<Result>): Promise<Result> {
    this.#assertOpen()
    return start().catch((error) => {
      throw stateFailure(action, this.#folder, error)
    })
  }
}
