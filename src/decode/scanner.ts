import { readFileSync } from 'node:fs'
import * as layout from '../kernels/scanner/layout.js'
import { UsageError } from '../util/errors.js'
import { packageFile } from '../util/files.js'
import type { PlanNode } from './plan.js'
import type { Limits } from './records.js'
import { Tape, unescaped } from './tape.js'

interface Kernel {
  readonly memory: WebAssembly.Memory
  firstFreeAddress(): number
  sawPairsAddress(): number
  bucketOf(key: number, length: number): number
  placeTape(cells: number, offsets: number, text: number, capacity: number): void
  rewind(cells: number, strings: number): void
  stringsUsed(): number
  scanLine(start: number, plan: number, maxDepth: number): number
  scanDocument(start: number, end: number, plan: number, maxDepth: number): number
  endOfLine(): number
}

/** How much to put in `lines` at a time: with the start of a line before it, it should stay in the level 2 cache. */
export const READ_BYTES = 512 << 10
/** A tape this large should be cleared, so that the next record has all the room that it may need. */
export const FULL_TAPE_BYTES = 2 << 20
const PAGE_BYTES = 65_536

/** If the wanted keys' first bytes share fewer bits, a search by those bits would stop at too many other keys. */
const FEWEST_COMMON_BITS = 5

function commonFirstBits(keys: readonly string[]): { mask: number; bits: number } {
  const [first = 0, ...others] = keys.map((key) => Buffer.from(`${key}"`)[0])
  const mask = others.reduce((common, byte) => common & ~(byte ^ first), 0xff)
  return { mask: mask.toString(2).replaceAll('0', '').length < FEWEST_COMMON_BITS ? 0 : mask, bits: first & mask }
}

export function checkLimits({ maxRecordBytes }: Limits): void {
  // The kernel's memory is about five times this limit, and WebAssembly has only so much.
  if (maxRecordBytes > 128 << 20) throw new UsageError('--max-record-size can be at most 128MiB')
}

let compiled: WebAssembly.Module | undefined

/** Copies the planned values of JSON objects to a tape. Memory is reserved for the limits, and used only as needed. */
export class Scanner {
  /** Lines are read straight into this. It has room for the longest record and one more read. */
  readonly lines: Buffer
  readonly tape: Tape
  readonly #kernel: Kernel
  readonly #limits: Limits
  readonly #document: Buffer
  readonly #sawPairs: Buffer
  readonly #linesAddress: number
  readonly #root: number
  readonly #zeroCells: number
  /** By the address of a node, the addresses of its members. */
  readonly #members = new Map<number, Map<string, number>>()
  #free: number
  #widestRow = 1
  #keptStrings = 0

  constructor(plan: PlanNode, limits: Limits) {
    checkLimits(limits)
    compiled ??= new WebAssembly.Module(readFileSync(packageFile('dist/kernels/scanner.wasm')))
    const memberForEscapedKey = (node: number, start: number, end: number): number =>
      this.#members.get(node)?.get(unescaped(this.#bytes(start, end - start).toString())) ?? 0
    this.#kernel = new WebAssembly.Instance(compiled, { host: { memberForEscapedKey } }).exports as unknown as Kernel
    this.#limits = { ...limits, maxDepth: Math.min(limits.maxDepth, limits.maxRecordBytes) }
    this.#free = this.#kernel.firstFreeAddress()
    this.#root = this.#writeNode(plan, '')
    this.#zeroCells = this.#widestRow

    const linesBytes = limits.maxRecordBytes + 2 * READ_BYTES
    const capacity = linesBytes + FULL_TAPE_BYTES
    const sizes = [linesBytes, limits.maxRecordBytes, capacity, capacity, capacity]
    const [lines, document, cells, offsets, text] = sizes.map((size) => this.#allocate(size + layout.PADDING))
    const { buffer } = this.#kernel.memory
    this.#linesAddress = lines
    this.lines = this.#bytes(lines, linesBytes)
    this.#document = this.#bytes(document, limits.maxRecordBytes)
    this.#sawPairs = this.#bytes(this.#kernel.sawPairsAddress(), 1)
    const words = capacity >> 2
    this.tape = new Tape(
      new Int32Array(buffer, cells, words),
      new Uint32Array(buffer, offsets, words + 1),
      this.#bytes(text, capacity),
    )
    this.#kernel.placeTape(cells, offsets, text, capacity)
    this.clear()
  }

  /** The row of the line at `start` in `lines`, or an outcome of layout.ts. The line must end with a newline. */
  scanLine(start: number): number {
    return this.#kernel.scanLine(this.#linesAddress + start, this.#root, this.#limits.maxDepth)
  }

  /** Where the newline of the line just scanned is. */
  get endOfLine(): number {
    return this.#kernel.endOfLine() - this.#linesAddress
  }

  /** The row of the one object in `bytes`, or a failure of layout.ts. */
  scan(bytes: Uint8Array): number {
    if (bytes.length > this.#limits.maxRecordBytes) return layout.TOO_LARGE
    this.#document.set(bytes)
    const start = this.#document.byteOffset
    return this.#kernel.scanDocument(start, start + bytes.length, this.#root, this.#limits.maxDepth)
  }

  /** Whether the record just scanned may have a map written as pairs where an object is wanted. */
  get sawPairs(): boolean {
    return this.#sawPairs[0] === 1
  }

  /** Takes back the rows that have been scanned. Their strings stay, so that a repeat of one gets the same index. */
  keepStrings(): void {
    this.#keptStrings = this.#kernel.stringsUsed()
    this.discard()
  }

  /** Takes back all that has been scanned since `keepStrings`. */
  discard(): void {
    this.#kernel.rewind(this.#zeroCells, this.#keptStrings)
    this.tape.forgetStringsFrom(this.#keptStrings)
  }

  get keptBytes(): number {
    return this.tape.bytesOfStrings(this.#keptStrings)
  }

  clear(): void {
    this.#keptStrings = 0
    this.discard()
  }

  #bytes(address: number, length: number): Buffer {
    return Buffer.from(this.#kernel.memory.buffer, address, length)
  }

  #word(address: number, index: number): Int32Array {
    return new Int32Array(this.#kernel.memory.buffer, address + index * 4, 1)
  }

  #allocate(bytes: number): number {
    const address = Math.ceil(this.#free / 64) * 64
    this.#free = address + bytes
    const missing = this.#free - this.#kernel.memory.buffer.byteLength
    if (missing > 0) this.#kernel.memory.grow(Math.ceil(missing / PAGE_BYTES))
    return address
  }

  #writeNode({ row, scalarCell, object, entries, items }: PlanNode, key: string): number {
    const keyBytes = Buffer.from(key)
    const address = this.#allocate(layout.NODE_WORDS * 4 + keyBytes.length)
    const keyAddress = address + layout.NODE_WORDS * 4
    this.#bytes(keyAddress, keyBytes.length).set(keyBytes)
    this.#widestRow = Math.max(this.#widestRow, row.width)
    const { mask, bits } = commonFirstBits([...(object?.members.keys() ?? [])])
    const words = {
      [layout.KEY_MASK]: mask,
      [layout.KEY_BITS]: bits,
      [layout.SCALAR_CELL]: scalarCell ?? -1,
      [layout.OBJECT_CELL]: object?.cell ?? -1,
      [layout.ENTRIES_CELL]: entries?.cell ?? -1,
      [layout.ITEMS_CELL]: items?.cell ?? -1,
      [layout.MEMBERS_WIDTH]: object?.row.width ?? 0,
      [layout.MEMBER_TABLE]: object ? this.#writeMembers(address, object.members) : 0,
      [layout.ENTRY_NODE]: entries ? this.#writeNode(entries.each, '') : 0,
      [layout.ITEM_NODE]: items ? this.#writeNode(items.each, '') : 0,
      [layout.ELEMENT_WIDTH]: row.width,
      [layout.KEY_ADDRESS]: keyAddress,
      [layout.KEY_LENGTH]: keyBytes.length,
    }
    for (const [index, value] of Object.entries(words)) this.#word(address, Number(index))[0] = value
    return address
  }

  #writeMembers(parent: number, members: ReadonlyMap<string, PlanNode>): number {
    const table = this.#allocate(layout.BUCKETS * 4)
    const addresses = new Map([...members].map(([key, member]) => [key, this.#writeNode(member, key)]))
    for (const [key, address] of addresses) {
      const bucket = this.#word(table, this.#kernel.bucketOf(address + layout.NODE_WORDS * 4, Buffer.byteLength(key)))
      this.#word(address, layout.NEXT_IN_BUCKET)[0] = bucket[0]
      bucket[0] = address
    }
    this.#members.set(parent, addresses)
    return table
  }
}
