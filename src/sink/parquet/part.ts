import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import type { FileWriter } from '../text-encoders.js'
import type { ColumnChunk, RowGroup } from './column-chunk.js'
import type { Column } from './columns.js'

const MAGIC = Buffer.from('PAR1')

/** One Parquet file. */
export class Part {
  readonly #file: FileWriter
  readonly #columns: readonly Column[]
  readonly #unsent = new ByteWriter()
  readonly #rowGroups: RowGroup[] = []
  #rows = 0

  constructor(file: FileWriter, columns: readonly Column[]) {
    this.#file = file
    this.#columns = columns
    this.#unsent.appendBytes(MAGIC)
  }

  get bytes(): number {
    return this.#unsent.offset
  }

  async addRowGroup(chunks: readonly ColumnChunk[], rows: number): Promise<void> {
    const written = chunks.map((chunk) => chunk.writeTo(this.#unsent))
    this.#rowGroups.push({
      columns: written.map((meta_data) => ({ file_offset: 0n, meta_data })),
      total_byte_size: written.reduce((sum, chunk) => sum + chunk.total_uncompressed_size, 0n),
      num_rows: BigInt(rows),
    })
    this.#rows += rows
    await this.#send()
  }

  async end(): Promise<void> {
    writeMetadata(this.#unsent, {
      version: 1,
      created_by: 'pingmill',
      schema: [{ name: 'root', num_children: this.#columns.length }, ...this.#columns.flatMap(({ schema }) => schema)],
      num_rows: BigInt(this.#rows),
      row_groups: this.#rowGroups,
      metadata_length: 0,
    })
    this.#unsent.appendBytes(MAGIC)
    await this.#send()
    this.#file.end(this.#rows)
  }

  #send(): Promise<void> {
    const bytes = Buffer.from(this.#unsent.getBytes())
    this.#unsent.index = 0
    return this.#file.write(bytes)
  }
}
