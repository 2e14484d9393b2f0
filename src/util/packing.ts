// Threads pass many small strings and buffers slowly, and one large one quickly.
import { moving } from './worker-pool.js'

/** A sequence of integers, texts and values, whose order its reader must know. */
export interface Packed {
  /** Each integer, and the length of each text and value. */
  readonly numbers: Int32Array
  readonly texts: string
  readonly bytes: Uint8Array
}

const ABSENT = -1

export class Packer {
  readonly #numbers: number[] = []
  readonly #texts: string[] = []
  #bytes = Buffer.allocUnsafeSlow(16 << 10)
  #used = 0

  integer(value: number): void {
    this.#numbers.push(value)
  }

  text(value: string | undefined): void {
    this.#numbers.push(value === undefined ? ABSENT : value.length)
    if (value !== undefined) this.#texts.push(value)
  }

  value(bytes: Uint8Array | null | undefined): void {
    this.#numbers.push(bytes ? bytes.length : ABSENT)
    if (!bytes) return
    if (this.#used + bytes.length > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(2 * (this.#used + bytes.length))
      this.#bytes.copy(larger, 0, 0, this.#used)
      this.#bytes = larger
    }
    this.#bytes.set(bytes, this.#used)
    this.#used += bytes.length
  }

  /** The result is marked to be moved. */
  finish(): Packed {
    const numbers = new Int32Array(this.#numbers)
    const bytes = this.#bytes.subarray(0, this.#used)
    return moving({ numbers, texts: this.#texts.join(''), bytes }, [numbers.buffer, bytes.buffer])
  }
}

export class Unpacker {
  readonly #numbers: Int32Array
  readonly #texts: string
  readonly #bytes: Buffer
  #numberAt = 0
  #textAt = 0
  #byteAt = 0

  constructor({ numbers, texts, bytes }: Packed) {
    this.#numbers = numbers
    this.#texts = texts
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  }

  get hasMore(): boolean {
    return this.#numberAt < this.#numbers.length
  }

  integer(): number {
    return this.#numbers[this.#numberAt++]
  }

  text(): string | undefined {
    const length = this.integer()
    if (length === ABSENT) return undefined
    this.#textAt += length
    return this.#texts.slice(this.#textAt - length, this.#textAt)
  }

  value(): Buffer | undefined {
    const length = this.integer()
    if (length === ABSENT) return undefined
    this.#byteAt += length
    return this.#bytes.subarray(this.#byteAt - length, this.#byteAt)
  }
}
