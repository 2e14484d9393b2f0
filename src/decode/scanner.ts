import type { Fields } from '../api/fields.js'
import * as layout from '../kernels/scanner/layout.js'
import { UsageError } from '../util/errors.js'
import { Kernel } from './kernel.js'
import type { PlanNode } from './plan.js'
import type { Limits } from './records.js'
import type { Tape } from './tape.js'

/** How much to put in `lines` at a time: with the start of a line before it, it should stay in the level 2 cache. */
export const READ_BYTES = 512 << 10
/** A tape this large should be cleared, so that the next record has all the room that it may need. */
export const FULL_TAPE_BYTES = 2 << 20

export function checkLimits({ maxRecordBytes }: Limits): void {
  // The kernel's memory is about seven times this limit, and WebAssembly has only so much.
  if (maxRecordBytes > 128 << 20) throw new UsageError('--max-record-size can be at most 128MiB')
}

/** Copies the planned values of JSON objects to a tape. */
export class Scanner {
  readonly kernel: Kernel
  /** Lines are read straight into this. It has room for the longest record and one more read. */
  readonly lines: Buffer
  readonly tape: Tape
  readonly #exports: Kernel['exports']
  readonly #limits: Limits
  readonly #sawPairs: Buffer
  readonly #linesAddress: number
  #keptStrings = 0

  /** `wanted` has the fields of each section that a `BlockWriter` may write from the tape. */
  constructor(plan: PlanNode, limits: Limits, wanted: readonly Fields[] = []) {
    checkLimits(limits)
    const lines = limits.maxRecordBytes + 2 * READ_BYTES
    this.kernel = new Kernel(plan, wanted, { lines, document: limits.maxRecordBytes, tape: lines + FULL_TAPE_BYTES })
    this.lines = this.kernel.lines
    this.tape = this.kernel.tape
    this.#exports = this.kernel.exports
    this.#limits = { ...limits, maxDepth: Math.min(limits.maxDepth, limits.maxRecordBytes) }
    this.#sawPairs = this.kernel.bytes(this.#exports.sawPairsAddress(), 1)
    this.#linesAddress = this.lines.byteOffset
    this.clear()
  }

  /** The row of the line at `start` in `lines`, or an outcome of layout.ts. The line must end with a newline. */
  scanLine(start: number): number {
    return this.#exports.scanLine(this.#linesAddress + start, this.kernel.root, this.#limits.maxDepth)
  }

  /** Where the newline of the line just scanned is. */
  get endOfLine(): number {
    return this.#exports.endOfLine() - this.#linesAddress
  }

  /** The row of the one object in `bytes`, or a failure of layout.ts. */
  scan(bytes: Uint8Array): number {
    if (bytes.length > this.#limits.maxRecordBytes) return layout.TOO_LARGE
    this.kernel.document.set(bytes)
    const start = this.kernel.document.byteOffset
    return this.#exports.scanDocument(start, start + bytes.length, this.kernel.root, this.#limits.maxDepth)
  }

  /** Whether the record just scanned may have a map written as pairs where an object is wanted. */
  get sawPairs(): boolean {
    return this.#sawPairs[0] === 1
  }

  /** Takes back the rows that have been scanned. Their strings stay, so that a repeat of one gets the same index. */
  keepStrings(): void {
    this.#keptStrings = this.#exports.stringsUsed()
    this.discard()
  }

  /** Takes back all that has been scanned since `keepStrings`. */
  discard(): void {
    this.#exports.rewind(this.kernel.widestRow, this.#keptStrings)
    this.tape.forgetStringsFrom(this.#keptStrings)
  }

  get keptBytes(): number {
    return this.tape.bytesOfStrings(this.#keptStrings)
  }

  clear(): void {
    this.#keptStrings = 0
    this.discard()
  }
}
