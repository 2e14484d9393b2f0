import {
  ABSENT,
  FALSE,
  NEXT_ELEMENT,
  NUMERAL,
  SMALL_INTEGER,
  STRING,
  TAG_BITS,
  TAG_MASK,
  TRUE,
} from '../kernels/scanner/layout.js'

const ZERO = 0x30
const LONE_SURROGATE = /\p{Surrogate}/gu
const SIGNED_DIGITS = /^[+-]?[0-9]+$/

/** The text that the inside of a JSON string stands for. */
export function unescaped(json: string): string {
  return json.includes('\\') ? JSON.parse(`"${json}"`).replace(LONE_SURROGATE, '\ufffd') : json
}

/** What the scanner has found (see the kernel's layout.ts), read by the rule of each kind of field. */
export class Tape {
  readonly cells: Int32Array
  /** String `i` is the bytes of `#text` from offset `i` to offset `i + 1`. */
  readonly #offsets: Uint32Array
  readonly #text: Buffer
  readonly #strings: (string | undefined)[] = []

  constructor(cells: Int32Array, offsets: Uint32Array, text: Buffer) {
    this.cells = cells
    this.#offsets = offsets
    this.#text = text
  }

  /** A string is made on first use, and is no slice that would hold a larger one in memory. */
  string(index: number): string {
    this.#strings[index] ??= unescaped(this.#text.toString(undefined, this.#offsets[index], this.#offsets[index + 1]))
    return this.#strings[index]
  }

  /** How much of the tape the first `count` strings take. */
  bytesOfStrings(count: number): number {
    return 4 * count + this.#offsets[count]
  }

  forgetStringsFrom(index: number): void {
    if (this.#strings.length > index) this.#strings.length = index
  }

  /** The row of one item of the array whose first is `row`, or the row of zeros if it has too few. */
  itemAt(row: number, position: number): number {
    let item = row
    for (let left = position; left > 0 && item !== 0; left--) item = this.cells[item + NEXT_ELEMENT]
    return item
  }

  text(cell: number): string | null {
    return (cell & TAG_MASK) === STRING ? this.string(cell >> TAG_BITS) : null
  }

  /** A string, or a number as it was written. */
  spelling(cell: number): string | null {
    const tag = cell & TAG_MASK
    if (tag === SMALL_INTEGER) return String(cell >> TAG_BITS)
    return tag === STRING || tag === NUMERAL ? this.string(cell >> TAG_BITS) : null
  }

  /** A whole number as it was written, less its last digits; null if it is anything else, or has too few or many. */
  leadingDigits(cell: number, dropped: number): number | null {
    if ((cell & TAG_MASK) !== NUMERAL) return null
    const start = this.#offsets[cell >> TAG_BITS]
    const end = this.#offsets[(cell >> TAG_BITS) + 1]
    let value = 0
    for (let at = start; at < end; at++) {
      const digit = this.#text[at] - ZERO
      if (digit < 0 || digit > 9) return null
      if (at < end - dropped) value = 10 * value + digit
    }
    return end - start > dropped && value <= Number.MAX_SAFE_INTEGER ? value : null
  }

  number(cell: number): number | null {
    if ((cell & TAG_MASK) === SMALL_INTEGER) return cell >> TAG_BITS
    if ((cell & TAG_MASK) !== NUMERAL) return null
    const value = Number(this.string(cell >> TAG_BITS))
    // Adding 0 turns -0 into 0, as a trip through JSON would.
    return Number.isFinite(value) ? value + 0 : null
  }

  integer(cell: number): number | null {
    if ((cell & TAG_MASK) === SMALL_INTEGER) return cell >> TAG_BITS
    const text = this.text(cell)
    const value = text !== null && SIGNED_DIGITS.test(text) ? Number(text) : this.number(cell)
    return value !== null && Math.abs(value) <= Number.MAX_SAFE_INTEGER ? Math.trunc(value) + 0 : null
  }

  int32(cell: number): number | null {
    const value = this.integer(cell)
    return value !== null && (value | 0) === value ? value : null
  }

  count(cell: number): number | null {
    const value = this.integer(cell)
    if (value !== null) return value
    const spelling = this.spelling(cell)
    if (spelling === null || (this.text(cell) !== null && !SIGNED_DIGITS.test(spelling))) return null
    return spelling.startsWith('-') ? -(2 ** 53) : 2 ** 53
  }

  exists(cell: number): boolean {
    return cell !== ABSENT
  }

  flag(cell: number): boolean | null {
    if (cell === FALSE || cell === TRUE) return cell === TRUE
    const value = this.number(cell)
    return value === 0 || value === 1 ? value === 1 : null
  }
}
