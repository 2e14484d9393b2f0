import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js'
import { compressSync } from 'snappy'
import { PingmillError } from '../../util/errors.js'
import { type Column, type Scalar, withinPythonsYears } from './columns.js'
import { type ChunkMetadata, type PageHeader, writePageHeader } from './metadata.js'

const BYTES_PER_VALUE = 8
/** Text that is still mostly new after this many values, as ids are, is not worth a dictionary. */
const DICTIONARY_TRIAL = 512
/** Bounds are held until the footer, which every reader loads whole. */
const LONGEST_BOUND = 256

const bitsFor = (greatest: number): number => Math.max(1, 32 - Math.clz32(greatest))

function writeLevels(page: ByteWriter, levels: number[], greatest: number): void {
  const lengthAt = page.index
  page.appendUint32(0)
  const length = writeRleBitPackedHybrid(page, levels, bitsFor(greatest))
  page.view.setUint32(lengthAt, length, true)
}

/** Writes one page, and returns the bytes that compression saved. */
function writePage(file: ByteWriter, header: PageHeader, body: Uint8Array): number {
  const compressed = compressSync(body, { copyOutputData: true })
  writePageHeader(file, header, body.length, compressed.length)
  file.appendBytes(compressed)
  return body.length - compressed.length
}

/**
 * One column of one row group. Values go into a dictionary as they arrive, so each distinct one is checked, compared
 * and encoded once; the library's own column writer takes several passes over them all.
 */
export class ColumnChunk {
  readonly column: Column
  /** The dictionary. Once `#indexOf` is given up, values may repeat in it. */
  readonly #values: Scalar[] = []
  #indexOf: Map<unknown, number> | undefined = new Map()
  readonly #indexes: number[] = []
  readonly #definitions: number[] = []
  readonly #repetitions: number[] = []

  constructor(column: Column) {
    this.column = column
  }

  /** Returns about how much memory the value takes. Throws for a value that the column cannot hold. */
  add(given: unknown): number {
    const { isNullable, isList, codec } = this.column
    const value = codec.years ? withinPythonsYears(given, codec.years, isNullable) : given
    if (isNullable && (value === null || value === undefined)) return this.#addGap(0)
    if (!isList) {
      if (isNullable) this.#definitions.push(1)
      return this.#addScalar(value)
    }
    if (!Array.isArray(value)) throw this.#cannotHold(value)
    if (value.length === 0) return this.#addGap(Number(isNullable))
    let size = 0
    for (let at = 0; at < value.length; at++) {
      this.#repetitions.push(at === 0 ? 0 : 1)
      this.#definitions.push(isNullable ? 2 : 1)
      size += 2 * BYTES_PER_VALUE + this.#addScalar(value[at])
    }
    return size
  }

  writeTo(file: ByteWriter): ChunkMetadata {
    const { codec, isNullable, isList } = this.column
    const start = file.offset
    // Parquet has no dictionaries of booleans.
    const hasDictionary = codec.type !== 'BOOLEAN' && Boolean(this.#indexOf?.size)
    const values = Math.max(this.#definitions.length, this.#indexes.length)
    let saved = 0

    const page = new ByteWriter(values + 16)
    if (isList) writeLevels(page, this.#repetitions, 1)
    if (isList || isNullable) writeLevels(page, this.#definitions, Number(isList) + Number(isNullable))
    if (hasDictionary) {
      saved += writePage(file, { type: 'dictionary', values: this.#values.length }, codec.plain(this.#values))
      const bits = bitsFor(this.#values.length - 1)
      page.appendUint8(bits)
      writeRleBitPackedHybrid(page, this.#indexes, bits)
    } else page.appendBytes(codec.plain(this.#indexes.map((index) => this.#values[index])))

    const dataStart = file.offset
    saved += writePage(file, { type: 'data', values, usesDictionary: hasDictionary }, page.getBytes())
    const bytes = file.offset - start
    const nulls = values - this.#indexes.length
    const uncompressedBytes = bytes + saved
    return {
      column: this.column,
      hasDictionary,
      values,
      nulls,
      start,
      dataStart,
      bytes,
      uncompressedBytes,
      ...this.#bounds(),
    }
  }

  /** A null, or an empty list. */
  #addGap(definition: number): number {
    this.#definitions.push(definition)
    if (this.column.isList) this.#repetitions.push(0)
    return BYTES_PER_VALUE
  }

  #addScalar(given: unknown): number {
    const known = this.#indexOf?.get(given)
    if (known !== undefined) {
      this.#indexes.push(known)
      return BYTES_PER_VALUE
    }
    const value = this.column.codec.accept(given)
    if (value === undefined) throw this.#cannotHold(given)
    if (typeof value !== typeof given) return this.#addScalar(value)
    this.#indexOf?.set(value, this.#values.length)
    this.#indexes.push(this.#values.push(value) - 1)
    if (typeof value !== 'string') return 5 * BYTES_PER_VALUE
    if (this.#values.length === DICTIONARY_TRIAL && this.#indexes.length < 2 * DICTIONARY_TRIAL)
      this.#indexOf = undefined
    return 5 * BYTES_PER_VALUE + value.length
  }

  #bounds(): Pick<ChunkMetadata, 'least' | 'greatest'> {
    const { compare, plain, type } = this.column.codec
    if (!compare || this.#values.length === 0) return {}
    const bounds = [this.#values[0], this.#values[0]]
    for (const value of this.#values) {
      if (compare(value, bounds[1]) > 0) bounds[1] = value
      else if (compare(value, bounds[0]) < 0) bounds[0] = value
    }
    // Statistics hold a text without the length that PLAIN puts before it.
    const [least, greatest] = bounds.map((value) => plain([value]).subarray(type === 'BYTE_ARRAY' ? 4 : 0))
    return Math.max(least.length, greatest.length) > LONGEST_BOUND ? {} : { least, greatest }
  }

  #cannotHold(value: unknown): PingmillError {
    const shown = typeof value === 'string' ? JSON.stringify(value.slice(0, 40)) : String(value).slice(0, 40)
    return new PingmillError(`the ${this.column.type} column ${this.column.name} cannot hold ${shown}`)
  }
}
