// Notices writes that a database has lost. RocksDB opens without a word when its log is missing or cut short, and
// skips a damaged record while it keeps the later ones.
//
// So writes are numbered from 1. Each puts a key with its number, and removes the key of the write before it; the first
// also puts key 0. A whole database holds key 0 and that of its last write, and a lost write leaves its predecessor's
// behind. The file COMMITTED holds the number of the last synced write. It is written after that write and is never
// synced itself, so a kill or a power cut can leave it too low or unreadable, but never too high.
import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { codeOf } from '../util/errors.js'
import type { Batch } from './bindings/database.js'
import { extended, keyOf, partsOf, under } from './keys.js'

/** It sorts after every key of the store's users, so that none of their scans meets it. */
const PREFIX = keyOf(['\u{10ffff}write'])
const DIGITS = 16
const NOTHING = Buffer.alloc(0)

export const CHAIN_KEYS = under(PREFIX)

const padded = (number: number): string => String(number).padStart(DIGITS, '0')
const keyFor = (number: number): string => extended(PREFIX, padded(number))

export const committedFile = (folder: string): string => join(folder, 'COMMITTED')

/** The number of the last write that is known to have been synced, or 0. */
export function readCommitted(folder: string): number {
  try {
    return Number(readFileSync(committedFile(folder), 'latin1')) || 0
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return 0
    throw error
  }
}

export class WriteChain {
  readonly #folder: string
  #numbers: number[]

  /** `keys` are those that the database holds in `CHAIN_KEYS`. */
  constructor(folder: string, keys: readonly string[]) {
    this.#folder = folder
    this.#numbers = keys.map((key) => Number(partsOf(key)[1]))
  }

  get last(): number {
    return this.#numbers.at(-1) ?? 0
  }

  /** How many writes the database holds before the first that it lacks. */
  get unbroken(): number {
    return this.#numbers[0] === 0 ? this.#numbers[1] : 0
  }

  /** Numbers a batch that is about to be written. A gap that the store has accepted is forgotten. */
  link(batch: Batch): void {
    const next = this.last + 1
    if (this.#numbers[0] !== 0) batch.put(keyFor(0), NOTHING)
    for (const number of this.#numbers) if (number !== 0) batch.remove(keyFor(number))
    batch.put(keyFor(next), NOTHING)
    this.#numbers = [0, next]
  }

  /** Overwrites the file in place, since ext4 syncs a file that is replaced or truncated. */
  noteSynced(): void {
    try {
      const file = openSync(committedFile(this.#folder), constants.O_WRONLY | constants.O_CREAT)
      try {
        writeSync(file, `${padded(this.last)}\n`)
      } finally {
        closeSync(file)
      }
    } catch {
      // The write itself has succeeded, and a number that is too low refuses nothing.
    }
  }
}
