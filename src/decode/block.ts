// Decoded pings wait as bytes, which pass cheaply between threads, into a file or over Kafka, and give the garbage
// collector nothing to copy. A ping in a block is, with all numbers little-endian:
//
//   its length                      32 bits
//   its submission time             a double
//   the lengths of its two ids      16 bits each
//   client id, document id          UTF-8
//   its kind                        a text: its type, and after a newline its application if it has one
//   sections                        for each projection that reads it, the country and then that projection's fields
//   where each section starts       32 bits each, from the last projection to the first; 0 if there is none
//
// A field is an unsigned varint in which 0 means null. A text is its code: 1 more than its index among the block's
// strings. A flag is 1 or 2. A whole number from 0 up is 2 more than itself; any other number is 1 and then a double.
// An object is a true flag and its fields. A list starts with twice its length, plus 1 if a key may occur twice.

export const SUBMITTED_AT = 4
export const CLIENT_LENGTH_AT = 12
export const DOCUMENT_LENGTH_AT = 14
export const IDS_AT = 16
export const SECTION_START_BYTES = 4

export interface Block {
  readonly strings: readonly string[]
  /** Each client's pings are in input order. */
  readonly pings: Uint8Array
}

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length)
}

export interface Kind {
  readonly type: string
  readonly app: string | null
}

export function kindText({ type, app }: Kind): string {
  return app === null ? type : `${type}\n${app}`
}

export function parseKind(text: string): Kind {
  const end = text.indexOf('\n')
  return end < 0 ? { type: text, app: null } : { type: text.slice(0, end), app: text.slice(end + 1) }
}

const NULL = 0
const DOUBLE = 1
const WHOLE = 2
/** Keeps a varint within what V8 holds as a small integer. */
const LARGEST_WHOLE = 2 ** 30 - 1 - WHOLE
export const LONGEST_FIELD = 9

/** About how much memory one of a block's strings takes. */
export function bytesOfString(text: string): number {
  return 32 + text.length
}

/** Call `makeRoom` before writing fields. */
export class FieldWriter {
  readonly strings: string[] = []
  bytes = Buffer.allocUnsafeSlow(16 << 10)
  view = viewOf(this.bytes)
  end = 0
  readonly #codes = new Map<string, number>()
  #textBytes = 0

  /** About how much memory the fields and the strings take. */
  get size(): number {
    return this.end + this.#textBytes
  }

  varint(value: number): void {
    let rest = value
    for (; rest >= 128; rest >>= 7) this.bytes[this.end++] = rest | 128
    this.bytes[this.end++] = rest
  }

  /** The text's code. A new text is added to the strings. */
  codeFor(text: string): number {
    let code = this.#codes.get(text)
    if (code === undefined) {
      code = this.strings.push(text)
      this.#codes.set(text, code)
      this.#textBytes += bytesOfString(text)
    }
    return code
  }

  text(value: string | null): void {
    this.varint(value === null ? NULL : this.codeFor(value))
  }

  flag(value: boolean | null): void {
    this.bytes[this.end++] = value === null ? NULL : value ? 2 : 1
  }

  number(value: number | null): void {
    if (value === null) this.varint(NULL)
    else if (value >= 0 && value <= LARGEST_WHOLE && Number.isInteger(value)) this.varint(value + WHOLE)
    else {
      this.varint(DOUBLE)
      this.end = this.bytes.writeDoubleLE(value, this.end)
    }
  }

  makeRoom(bytes: number): void {
    if (this.end + bytes > this.bytes.length) this.#grow(2 * (this.end + bytes))
  }

  /** Starts again, and keeps its memory. */
  clear(): void {
    this.strings.length = 0
    this.#codes.clear()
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

export class FieldReader {
  readonly #bytes: Buffer
  readonly #strings: readonly string[]
  #at: number

  constructor(bytes: Buffer, at: number, strings: readonly string[]) {
    this.#bytes = bytes
    this.#at = at
    this.#strings = strings
  }

  varint(): number {
    let byte = this.#bytes[this.#at++]
    let value = byte & 127
    for (let shift = 7; byte >= 128; shift += 7) {
      byte = this.#bytes[this.#at++]
      value |= (byte & 127) << shift
    }
    return value
  }

  text(): string | null {
    const code = this.varint()
    return code === NULL ? null : this.#strings[code - 1]
  }

  flag(): boolean | null {
    const code = this.#bytes[this.#at++]
    return code === NULL ? null : code === 2
  }

  number(): number | null {
    const code = this.varint()
    if (code !== DOUBLE) return code === NULL ? null : code - WHOLE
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
