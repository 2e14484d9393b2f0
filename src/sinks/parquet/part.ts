import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import type { FileWriter } from '../text-encoders.js'
import type { ColumnChunk } from './column-chunk.js'
import type { Column } from './columns.js'
import { type RowGroup, writeFooter } from './metadata.js'

const MAGIC = Buffer.from('PAR1')

/** One Parquet file. */
export class Part {
  readonly #file: FileWriter
  readonly #columns: readonly Column[]
  readonly #unsent = new ByteWriter()
  readonly #rowGroups: RowGroup[] = []

  constructor(file: FileWriter, columns: readonly Column[]) {
    this.#file = file
    this.#columns = columns
    this.#unsent.appendBytes(MAGIC)
  }

  get bytes(): number {
    return this.#unsent.offset
  }

  async addRowGroup(chunks: readonly ColumnChunk[], rows: number): Promise<void> {
    this.#rowGroups.push({ rows, chunks: chunks.map((chunk) => chunk.writeTo(this.#unsent)) })
    await this.#send()
  }

  async end(): Promise<void> {
    const rows = this.#rowGroups.reduce((sum, group) => sum + group.rows, 0)
    writeFooter(this.#unsent, this.#columns, this.#rowGroups, rows)
    this.#unsent.appendBytes(MAGIC)
    await this.#send()
    this.#file.end(rows)
  }

  #send(): Promise<void> {
    const bytes = Buffer.from(this.#unsent.getBytes())
    this.#unsent.index = 0
    return this.#file.write(bytes)
  }
}
