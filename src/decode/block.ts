// Decoded pings wait as bytes, which pass cheaply between threads, into a file or over Kafka, and give the collector
// nothing to copy. A ping in a block is, with all numbers little-endian:
//
//   its length                      32 bits
//   its submission time             a double
//   the lengths of its two ids      16 bits each
//   client id, document id          UTF-8
//   its type                        a cell (cells.ts)
//   sections                        for each reader that reads it, the country and that reader's fields, as cells
//   where each section starts       32 bits each, from the last reader to the first; 0 if there is none

export const SUBMITTED_AT = 4
export const CLIENT_LENGTH_AT = 12
export const DOCUMENT_LENGTH_AT = 14
export const IDS_AT = 16
export const BYTES_IN_A_PLACE = 4

export interface Block {
  readonly strings: readonly string[]
  /** Each client's are in input order. */
  readonly pings: Uint8Array
}

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length)
}

// The values of a decoded ping. Every cell is an unsigned varint in which 0 means null. A text is 1 more than its
// index among the block's strings. A flag is 1 or 2. A whole number from 0 up is 2 more than itself; any other number
// is 1 and then a little-endian double.

const NULL = 0
const DOUBLE = 1
const WHOLE = 2
/** Keeps a cell within what V8 holds as a small integer. */
const LARGEST_WHOLE = 2 ** 30 - 1 - WHOLE
export const LONGEST_CELL = 9

/** About how much memory a string takes in a list. */
export function bytesOfString(text: string): number {
  return 32 + text.length
}

/** Room must be made for cells before they are written. */
export class CellWriter {
  readonly strings: string[] = []
  bytes = Buffer.allocUnsafeSlow(16 << 10)
  view = viewOf(this.bytes)
  end = 0
  readonly #cells = new Map<string, number>()
  #textBytes = 0

  /** About how much memory the cells and the strings take. */
  get size(): number {
    return this.end + this.#textBytes
  }

  count(value: number): void {
    let rest = value
    for (; rest >= 128; rest >>= 7) this.bytes[this.end++] = rest | 128
    this.bytes[this.end++] = rest
  }

  /** Adds the text to the strings if it is new. */
  cellFor(text: string): number {
    let cell = this.#cells.get(text)
    if (cell === undefined) {
      cell = this.strings.push(text)
      this.#cells.set(text, cell)
      this.#textBytes += bytesOfString(text)
    }
    return cell
  }

  text(value: string | null): void {
    this.count(value === null ? NULL : this.cellFor(value))
  }

  flag(value: boolean | null): void {
    this.bytes[this.end++] = value === null ? NULL : value ? 2 : 1
  }

  number(value: number | null): void {
    if (value === null) this.count(NULL)
    else if (value >= 0 && value <= LARGEST_WHOLE && Number.isInteger(value)) this.count(value + WHOLE)
    else {
      this.count(DOUBLE)
      this.end = this.bytes.writeDoubleLE(value, this.end)
    }
  }

  makeRoom(bytes: number): void {
    if (this.end + bytes > this.bytes.length) this.#grow(2 * (this.end + bytes))
  }

  /** Starts again, and keeps its memory. */
  clear(): void {
    this.strings.length = 0
    this.#cells.clear()
    this.end = 0
    this.#textBytes = 0
  }

  #grow(size: number): void {
    const larger = Buffer.allocUnsafeSlow(size)
    this.bytes.copy(larger, 0, 0, this.end)
    this.bytes = larger
    this.view = viewOf(larger)
  }
}

export class CellReader {
  readonly #bytes: Buffer
  readonly #strings: readonly string[]
  #at: number

  constructor(bytes: Buffer, at: number, strings: readonly string[]) {
    this.#bytes = bytes
    this.#at = at
    this.#strings = strings
  }

  count(): number {
    let byte = this.#bytes[this.#at++]
    let value = byte & 127
    for (let shift = 7; byte >= 128; shift += 7) {
      byte = this.#bytes[this.#at++]
      value |= (byte & 127) << shift
    }
    return value
  }

  text(): string | null {
    const cell = this.count()
    return cell === NULL ? null : this.#strings[cell - 1]
  }

  flag(): boolean | null {
    const cell = this.#bytes[this.#at++]
    return cell === NULL ? null : cell === 2
  }

  number(): number | null {
    const cell = this.count()
    if (cell !== DOUBLE) return cell === NULL ? null : cell - WHOLE
    this.#at += 8
    return this.#bytes.readDoubleLE(this.#at - 8)
  }
}

/** Gives equal strings of many blocks one copy, which saves memory, stays in the cache, and is hashed once. */
export class SharedStrings {
  readonly #copies = new Map<string, string>()

  share(strings: readonly string[]): string[] {
    return strings.map((text) => {
      const known = this.#copies.get(text)
      if (known === undefined) this.#copies.set(text, text)
      return known ?? text
    })
  }
}
