// The native layer of `@harperfast/rocksdb-js`, which is pinned. Its JavaScript wrapper takes keys of at most 4 KiB.
import { readdirSync, realpathSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import type { KeyRange } from '../keys.js'
import type { Batch, Cursor, Database, DatabaseOptions } from './database.js'

type Settle<Result = unknown> = [resolve: (result: Result) => void, reject: (error: Error) => void]

interface NativeDatabase {
  open(folder: string, options: object): void
  close(): void
  getLastError(): (Error & { writesDisabled: boolean; severityName: string }) | null
  resume(): void
  getMany(keys: Buffer, keyEnds: Int32Array, count: number, ...settle: Settle<Buffer>): void
  getDBIntProperty(name: string): number
  setDefaultKeyBuffer(keys: Buffer): void
  syncWal(...settle: Settle): void
}

export interface HarperAddon {
  shutdownOnExit(): void
  readonly constants: { readonly ITERATOR_INCLUDE_VALUES_FLAG: number }
  readonly Database: new () => NativeDatabase
  /** The last three arguments place the bounds in the default key buffer. */
  readonly Iterator: new (
    database: NativeDatabase,
    flags: number,
    fromEnd: number,
    untilStart: number,
    untilEnd: number,
  ) => { next(): { key: Buffer; value?: Buffer } | number; return(): void }
  readonly Transaction: new (
    database: NativeDatabase,
    options: object,
  ) => {
    putSync(key: Buffer, value: Buffer): void
    removeSync(key: Buffer): void
    commit(...settle: Settle): void
  }
}

const SETTINGS = {
  name: 'default',
  compression: 'snappy',
  // By default it keeps 16 write buffers, and as many again to find conflicts in.
  maxWriteBufferNumber: 2,
  maxWriteBufferSizeToMaintain: 1,
  // Warnings and worse.
  infoLogLevel: 2,
}

/** It refuses a database without an OPTIONS file, which RocksDB does not need, and writes last when it makes one. */
function supplyOptionsFile(folder: string): void {
  const names = readdirSync(folder)
  if (!names.includes('CURRENT') || names.some((name) => /^OPTIONS-\d+$/.test(name))) return
  const version = '[Version]\nrocksdb_version=6.17.3\noptions_file_version=1.1\n'
  writeFileSync(join(folder, 'OPTIONS-000001'), `${version}[DBOptions]\n[CFOptions "default"]\n`)
}

/** RocksDB's lock keeps other processes out, but within one this binding would share the database. */
const locked = new Set<string>()
/** Closing a database whose writes have stopped would bar its folder from this process, so it stays open till then. */
const stopped = new Map<string, NativeDatabase>()

/** RocksDB takes writes again once a full disk has room, but after any other failure only when it is opened anew. */
function closeStopped(folder: string): void {
  const database = stopped.get(folder)
  try {
    database?.resume()
  } catch (cause) {
    const failure = database?.getLastError()
    if (failure?.severityName !== 'fatal') throw failure ?? cause
    throw new Error(`${failure.message}; mend that and restart pingmill`, { cause })
  }
  stopped.delete(folder)
  database?.close()
}

export function openHarper(addon: HarperAddon, folder: string, options: DatabaseOptions): Database {
  const lock = options.readOnly ? '' : realpathSync(folder)
  if (locked.has(lock)) throw new Error('lock held by this process')
  // Node runs no cleanup on `process.exit`, and RocksDB's threads must not outlive its statics.
  if (!process.listeners('exit').includes(addon.shutdownOnExit)) process.on('exit', addon.shutdownOnExit)
  closeStopped(lock)
  supplyOptionsFile(folder)
  const database = new addon.Database()
  database.open(folder, { ...SETTINGS, ...options })
  if (lock) locked.add(lock)
  return {
    getMany: (keys) => getMany(database, keys),
    cursor: (range, { values, batchBytes }) => cursorOver(addon, database, range, values, batchBytes),
    batch: () => batchFor(addon, database),
    property: (name) => database.getDBIntProperty(name),
    async close(): Promise<void> {
      locked.delete(lock)
      if (lock && database.getLastError()?.writesDisabled) stopped.set(lock, database)
      else database.close()
    },
  }
}

async function getMany(database: NativeDatabase, keys: readonly string[]): Promise<(Buffer | undefined)[]> {
  const encoded = keys.map((key) => Buffer.from(key))
  let keyEnd = 0
  const keyEnds = Int32Array.from(encoded, ({ length }) => (keyEnd += length))
  // The answer is each value's length, or -1, and then the values.
  const packed = await new Promise<Buffer>((...settle) =>
    database.getMany(Buffer.concat(encoded), keyEnds, keys.length, ...settle),
  )
  let valueEnd = 4 * keys.length
  return keys.map((_, at) => {
    const length = packed.readInt32LE(4 * at)
    if (length < 0) return undefined
    valueEnd += length
    return packed.subarray(valueEnd - length, valueEnd)
  })
}

function cursorOver(
  addon: HarperAddon,
  database: NativeDatabase,
  range: KeyRange,
  values: boolean,
  batchBytes: number,
): Cursor {
  const [from, until] = [Buffer.from(range.from), Buffer.from(range.until)]
  const bounds = Buffer.concat([from, until])
  database.setDefaultKeyBuffer(bounds)
  const flags = values ? addon.constants.ITERATOR_INCLUDE_VALUES_FLAG : 0
  const iterator = new addon.Iterator(database, flags, from.length, from.length, bounds.length)
  return {
    async next(): ReturnType<Cursor['next']> {
      const flat: (string | Buffer | undefined)[] = []
      let finished = false
      for (let bytes = 0; bytes < batchBytes && !finished; ) {
        const entry = iterator.next()
        if (typeof entry === 'number') finished = true
        else {
          flat.push(entry.key.toString(), entry.value)
          bytes += entry.key.length + (entry.value?.length ?? 0)
        }
      }
      // The iterator is synchronous, and a long scan must not hold up uploads and heartbeats.
      await setImmediate()
      return [flat.reverse(), finished]
    },
    end: async () => iterator.return(),
  }
}

/** Its transaction lives only while it is written, since two that were open at once could conflict. */
function batchFor(addon: HarperAddon, database: NativeDatabase): Batch {
  let changes: [key: string, value: Buffer | null][] = []
  return {
    put: (key, value) => void changes.push([key, Buffer.from(value)]),
    remove: (key) => void changes.push([key, null]),
    async write(sync): Promise<void> {
      const transaction = new addon.Transaction(database, { disableSnapshot: true })
      for (const [key, value] of changes) {
        if (value) transaction.putSync(Buffer.from(key), value)
        else transaction.removeSync(Buffer.from(key))
      }
      await new Promise((...settle) => transaction.commit(...settle))
      if (sync) await new Promise((...settle) => database.syncWal(...settle))
    },
    clear(): void {
      changes = []
    },
  }
}
