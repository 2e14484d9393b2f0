// The bytes of a ping block. Every cell is an unsigned varint in which 0 means null. A text is 1 more than its index
// among the block's strings. A flag is 1 or 2. A whole number from 0 up is 2 more than itself; any other number is
// 1 and then a little-endian double.
const NULL = 0
const DOUBLE = 1
const WHOLE = 2
const LARGEST_WHOLE = 2 ** 52
const SECTION_BYTES = 4

export class CellWriter {
  readonly strings: string[] = []
  readonly #indexes = new Map<string, number>()
  #bytes = Buffer.allocUnsafe(4096)
  #end = 0
  #textLength = 0

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.#end)
  }

  /** About how many bytes the block takes. */
  get size(): number {
    return this.#end + this.#textLength
  }

  count(value: number): void {
    if (this.#end + 16 > this.#bytes.length) this.#grow()
    const bytes = this.#bytes
    let rest = value
    for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[this.#end++] = (rest % 128) | 128
    bytes[this.#end++] = rest
  }

  text(value: string | null): void {
    let cell = value === null ? NULL : this.#indexes.get(value)
    if (cell === undefined) {
      cell = this.strings.push(value as string)
      this.#indexes.set(value as string, cell)
      this.#textLength += (value as string).length + 1
    }
    this.count(cell)
  }

  flag(value: boolean | null): void {
    this.count(value === null ? NULL : value ? 2 : 1)
  }

  number(value: number | null): void {
    if (value === null) this.count(NULL)
    else if (value >= 0 && value <= LARGEST_WHOLE && Number.isInteger(value)) this.count(value + WHOLE)
    else {
      this.count(DOUBLE)
      this.#end = this.#bytes.writeDoubleLE(value, this.#end)
    }
  }

  /** Starts a run of cells that a reader can skip, and gives what `endSection` needs. */
  startSection(): number {
    if (this.#end + SECTION_BYTES > this.#bytes.length) this.#grow()
    this.#end += SECTION_BYTES
    return this.#end
  }

  endSection(start: number): void {
    this.#bytes.writeUInt32LE(this.#end - start, start - SECTION_BYTES)
  }

  #grow(): void {
    this.#bytes = Buffer.concat([this.bytes], 4 * this.#bytes.length)
  }
}

export class CellReader {
  at = 0
  readonly #bytes: Buffer
  readonly #strings: readonly (string | null)[]

  constructor(bytes: Buffer, strings: readonly string[]) {
    this.#bytes = bytes
    this.#strings = [null, ...strings]
  }

  get isAtEnd(): boolean {
    return this.at >= this.#bytes.length
  }

  count(): number {
    let byte = this.#bytes[this.at++]
    let value = byte & 127
    for (let scale = 128; byte >= 128; scale *= 128) {
      byte = this.#bytes[this.at++]
      value += (byte & 127) * scale
    }
    return value
  }

  text(): string | null {
    return this.#strings[this.count()]
  }

  flag(): boolean | null {
    const cell = this.count()
    return cell === NULL ? null : cell === 2
  }

  number(): number | null {
    const cell = this.count()
    if (cell !== DOUBLE) return cell === NULL ? null : cell - WHOLE
    this.at += 8
    return this.#bytes.readDoubleLE(this.at - 8)
  }

  skipSections(count: number): void {
    for (let left = count; left > 0; left--) {
      const length = this.enterSection()
      this.at += length
    }
  }

  /** Moves to the first cell of a section, and gives its length in bytes. */
  enterSection(): number {
    this.at += SECTION_BYTES
    return this.#bytes.readUInt32LE(this.at - SECTION_BYTES)
  }
}
