import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import { writePageHeader } from 'hyparquet-writer/src/datapage.js'
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js'
import type { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import { compressSync } from 'snappy'
import { PingmillError } from '../../errors.js'
import type { Column, Scalar } from './columns.js'

export type RowGroup = Parameters<typeof writeMetadata>[1]['row_groups'][number]
export type ChunkFacts = NonNullable<RowGroup['columns'][number]['meta_data']>
type PageFacts = Omit<Parameters<typeof writePageHeader>[1], 'compressed_page_size' | 'uncompressed_page_size'>

const BYTES_PER_VALUE = 8
/** Text that is still mostly new after this many values, as ids are, is not worth a dictionary. */
const DICTIONARY_TRIAL = 512

const bitsFor = (greatest: number): number => Math.max(1, 32 - Math.clz32(greatest))

function writeLevels(page: ByteWriter, levels: number[], greatest: number): void {
  const lengthAt = page.index
  page.appendUint32(0)
  const length = writeRleBitPackedHybrid(page, levels, bitsFor(greatest))
  page.view.setUint32(lengthAt, length, true)
}

/** Gives the bytes that compression saved. */
function writePage(file: ByteWriter, facts: PageFacts, body: Uint8Array): number {
  const compressed = compressSync(body, { copyOutputData: true })
  writePageHeader(file, { ...facts, uncompressed_page_size: body.length, compressed_page_size: compressed.length })
  file.appendBytes(compressed)
  return body.length - compressed.length
}

/**
 * One column of one row group. Values go into a dictionary as they arrive, so each distinct one is checked, compared
 * and encoded once; the library's own column writer takes several passes over them all.
 */
export class ColumnChunk {
  readonly column: Column
  /** Distinct for as long as there is an `#indexOf`. */
  readonly #values: Scalar[] = []
  #indexOf: Map<unknown, number> | undefined = new Map()
  readonly #indexes: number[] = []
  readonly #definitions: number[] = []
  readonly #repetitions: number[] = []

  constructor(column: Column) {
    this.column = column
  }

  /** Gives about how much memory the value takes. It throws for one that the column cannot hold. */
  add(value: unknown): number {
    const { isNullable, isList } = this.column
    if (isNullable && (value === null || value === undefined)) return this.#addGap(0)
    if (!isList) {
      if (isNullable) this.#definitions.push(1)
      return this.#addScalar(value)
    }
    if (!Array.isArray(value)) throw this.#refusal(value)
    if (value.length === 0) return this.#addGap(Number(isNullable))
    let size = 0
    for (let at = 0; at < value.length; at++) {
      this.#repetitions.push(at === 0 ? 0 : 1)
      this.#definitions.push(isNullable ? 2 : 1)
      size += 2 * BYTES_PER_VALUE + this.#addScalar(value[at])
    }
    return size
  }

  writeTo(file: ByteWriter): ChunkFacts {
    const { kind, isNullable, isList, schema } = this.column
    const start = file.offset
    // Parquet has no dictionaries of booleans.
    const hasDictionary = kind.element.type !== 'BOOLEAN' && Boolean(this.#indexOf?.size)
    const encoding = hasDictionary ? 'RLE_DICTIONARY' : 'PLAIN'
    const num_values = Math.max(this.#definitions.length, this.#indexes.length)
    let saved = 0

    const page = new ByteWriter(num_values + 16)
    if (isList) writeLevels(page, this.#repetitions, 1)
    if (isList || isNullable) writeLevels(page, this.#definitions, Number(isList) + Number(isNullable))
    if (hasDictionary) {
      const dictionary_page_header = { num_values: this.#values.length, encoding: 'PLAIN' } as const
      saved += writePage(file, { type: 'DICTIONARY_PAGE', dictionary_page_header }, kind.plain(this.#values))
      const bits = bitsFor(this.#values.length - 1)
      page.appendUint8(bits)
      writeRleBitPackedHybrid(page, this.#indexes, bits)
    } else page.appendBytes(kind.plain(this.#indexes.map((index) => this.#values[index])))

    const dataStart = file.offset
    const data_page_header = {
      num_values,
      encoding,
      definition_level_encoding: 'RLE',
      repetition_level_encoding: 'RLE',
    } as const
    saved += writePage(file, { type: 'DATA_PAGE', data_page_header }, page.getBytes())
    return {
      type: kind.element.type,
      encodings: hasDictionary ? ['PLAIN', 'RLE', 'RLE_DICTIONARY'] : ['PLAIN', 'RLE'],
      path_in_schema: schema.map(({ name }) => name),
      codec: 'SNAPPY',
      num_values: BigInt(num_values),
      total_uncompressed_size: BigInt(file.offset - start + saved),
      total_compressed_size: BigInt(file.offset - start),
      dictionary_page_offset: hasDictionary ? BigInt(start) : undefined,
      data_page_offset: BigInt(dataStart),
      statistics: { ...this.#bounds(), null_count: BigInt(num_values - this.#indexes.length) },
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
    const value = this.column.kind.accept(given)
    if (value === undefined) throw this.#refusal(given)
    if (typeof value !== typeof given) return this.#addScalar(value)
    this.#indexOf?.set(value, this.#values.length)
    this.#indexes.push(this.#values.push(value) - 1)
    if (typeof value !== 'string') return 5 * BYTES_PER_VALUE
    if (this.#values.length === DICTIONARY_TRIAL && this.#indexes.length < 2 * DICTIONARY_TRIAL)
      this.#indexOf = undefined
    return 5 * BYTES_PER_VALUE + value.length
  }

  #bounds(): { min_value?: Scalar; max_value?: Scalar } {
    const { compare } = this.column.kind
    if (!compare) return {}
    let [min_value, max_value] = [this.#values[0], this.#values[0]]
    for (const value of this.#values) {
      if (compare(value, max_value) > 0) max_value = value
      else if (compare(value, min_value) < 0) min_value = value
    }
    return { min_value, max_value }
  }

  #refusal(value: unknown): PingmillError {
    const shown = typeof value === 'string' ? JSON.stringify(value.slice(0, 40)) : String(value).slice(0, 40)
    return new PingmillError(`the ${this.column.type} column ${this.column.name} cannot hold ${shown}`)
  }
}
