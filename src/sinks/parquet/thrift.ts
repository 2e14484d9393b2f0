import type { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'

const TRUE = 1
const I32 = 5
const I64 = 6
const BINARY = 8
const LIST = 9
const STRUCT = 12
const STOP = 0
const LONG_LIST = 15

/**
 * One struct in Thrift's compact protocol, as far as Parquet needs it: no number is negative, and each field's id is
 * 1 to 15 above the last. An undefined value is left out.
 */
export class ThriftStruct {
  readonly #bytes: ByteWriter
  #lastId = 0

  constructor(bytes: ByteWriter) {
    this.#bytes = bytes
  }

  setTrue(id: number): this {
    return this.#field(id, TRUE)
  }

  int(id: number, value: number | undefined): this {
    return value === undefined ? this : this.#field(id, I32).#varint(2 * value)
  }

  long(id: number, value: number | undefined): this {
    return value === undefined ? this : this.#field(id, I64).#varint(2 * value)
  }

  binary(id: number, value: Uint8Array | string | undefined): this {
    return value === undefined ? this : this.#field(id, BINARY).#sized(value)
  }

  /** The new struct must be ended before this one goes on. */
  struct(id: number): ThriftStruct {
    this.#field(id, STRUCT)
    return new ThriftStruct(this.#bytes)
  }

  ints(id: number, values: readonly number[]): this {
    this.#list(id, I32, values.length)
    for (const value of values) this.#varint(2 * value)
    return this
  }

  texts(id: number, values: readonly string[]): this {
    this.#list(id, BINARY, values.length)
    for (const value of values) this.#sized(value)
    return this
  }

  structs<Item>(id: number, items: readonly Item[], fill: (struct: ThriftStruct, item: Item) => void): this {
    this.#list(id, STRUCT, items.length)
    for (const item of items) {
      const struct = new ThriftStruct(this.#bytes)
      fill(struct, item)
      struct.end()
    }
    return this
  }

  end(): void {
    this.#bytes.appendUint8(STOP)
  }

  #field(id: number, type: number): this {
    this.#bytes.appendUint8(((id - this.#lastId) << 4) | type)
    this.#lastId = id
    return this
  }

  #list(id: number, type: number, length: number): void {
    this.#field(id, LIST)
    this.#bytes.appendUint8((Math.min(length, LONG_LIST) << 4) | type)
    if (length >= LONG_LIST) this.#varint(length)
  }

  #sized(value: Uint8Array | string): this {
    const bytes = typeof value === 'string' ? Buffer.from(value) : value
    this.#varint(bytes.length)
    this.#bytes.appendBytes(bytes)
    return this
  }

  #varint(value: number): this {
    let rest = value
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.#bytes.appendUint8((rest % 128) | 128)
    this.#bytes.appendUint8(rest)
    return this
  }
}
