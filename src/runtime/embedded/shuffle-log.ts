// A fold reads and writes a client's state once in each commit that has a ping of it. So a large input is first sorted
// by client on disk, and then each client is folded once, however many there are.

import { closeSync, constants, fdatasync, openSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { bundledSchema } from '../../api/schema.js'
import { type BlockSchema, blockSchemaOf } from '../../decode/block-schema.js'
import { type PingList, sortedByClient } from '../../decode/by-client.js'
import { checkRun, type SortedRuns, writeRun } from '../../engine/sorted-runs.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { stateFailure } from '../../state/failure.js'
import type { ChangeWriter, StoreReader } from '../../state/store.js'
import { causeOf, codeOf } from '../../util/errors.js'
import { syncFolder } from '../../util/files.js'
import { SHUFFLE_LOG_KEY } from './keys.js'

/** schemas/backlog.avsc. */
type Stored = Omit<SortedRuns, 'path'>

// The merge holds a chunk of each run, and the strings of all.
const MOST_RUNS = 256
const MOST_STRING_BYTES = 192 << 20

const codec: Codec<Stored> = codecFor(bundledSchema('backlog'))
const syncFile = promisify(fdatasync)

export const shuffleLogPath = (stateFolder: string): string => join(stateFolder, 'backlog')

/** Pings that have been read and not yet folded. Only what a commit has recorded of its file counts. */
export class ShuffleLog {
  readonly #path: string
  #stored: Stored
  #descriptor: number | undefined

  constructor(folder: string, topologies: BlockSchema) {
    this.#path = shuffleLogPath(folder)
    this.#stored = { layout: JSON.stringify(blockSchemaOf(topologies)), runs: [], folded: 0 }
  }

  /** What a job that was cut short has left, if anything. It must be folded before another ping is. */
  static async leftIn(folder: string, store: StoreReader, topologies: BlockSchema): Promise<ShuffleLog> {
    const log = new ShuffleLog(folder, topologies)
    const [bytes] = await store.getMany([SHUFFLE_LOG_KEY])
    if (!bytes) return log
    log.#stored = codec.decode(bytes)
    return log
  }

  /** How many pings it has, folded or not. */
  get size(): number {
    return this.#stored.runs.reduce((sum, { pings }) => sum + pings, 0)
  }

  get folded(): number {
    return this.#stored.folded
  }

  get isFull(): boolean {
    const { runs } = this.#stored
    return runs.length >= MOST_RUNS || runs.reduce((sum, run) => sum + run.stringBytes, 0) >= MOST_STRING_BYTES
  }

  /** The pings are on disk before `changes` can be. */
  async add(lists: readonly PingList[], changes: ChangeWriter): Promise<void> {
    if (lists.every(({ length }) => length === 0)) return
    const { runs } = this.#stored
    try {
      this.#descriptor ??= openSync(this.#path, constants.O_RDWR | constants.O_CREAT | constants.O_TRUNC)
      const run = writeRun(this.#descriptor, runs.at(-1)?.end ?? 0, sortedByClient(lists))
      await syncFile(this.#descriptor)
      if (runs.length === 0) await syncFolder(dirname(this.#path))
      this.#record({ ...this.#stored, runs: [...runs, run] }, changes)
    } catch (error) {
      throw stateFailure('write', dirname(this.#path), error)
    }
  }

  /** Its runs, once their checksums have been checked. */
  checkedRuns(): SortedRuns {
    this.#check()
    return { ...this.#stored, path: this.#path }
  }

  markFolded(count: number, changes: ChangeWriter): void {
    this.#record({ ...this.#stored, folded: this.folded + count }, changes)
  }

  /** Call this once the store has the changes that marked the last ping as folded. */
  remove(): void {
    this.close()
    rmSync(this.#path, { force: true })
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor)
    this.#descriptor = undefined
  }

  #check(): void {
    try {
      for (const run of this.#stored.runs) {
        this.#descriptor ??= openSync(this.#path, 'r')
        checkRun(this.#descriptor, run)
      }
    } catch (error) {
      this.close()
      const advice = `put back a copy of ${this.#path}, or read the inputs again into a new state folder`
      const why = codeOf(error) === 'ENOENT' ? 'its backlog is missing' : causeOf(error)
      throw stateFailure('read', dirname(this.#path), new Error(`${why}; ${advice}`, { cause: error }))
    }
  }

  #record(stored: Stored, changes: ChangeWriter): void {
    this.#stored = stored
    if (this.folded < this.size) changes.put(SHUFFLE_LOG_KEY, codec.encode(stored))
    else changes.remove(SHUFFLE_LOG_KEY)
  }
}
