// hyparquet-writer's own ParquetWriter would replace most of this folder, but a run of large pings takes 6% more CPU with it.
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import type { ParquetFiles } from '../../api/output-files.js'
import type { FileWriter, OpenFile } from '../text-encoders.js'
import { ColumnChunk } from './column-chunk.js'
import { type Column, parquetColumn } from './columns.js'
import { type RowGroup, writeFooter } from './metadata.js'

const MAGIC = Buffer.from('PAR1')

/** One Parquet file. */
class Part {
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

export interface ParquetLimits {
  /** A part ends with the row group that takes it past this size. */
  readonly partBytes: number
  /** About how much memory the rows of all folders may take before some are written as a row group. */
  readonly heldBytes: number
}

const LIMITS: ParquetLimits = { partBytes: 280_000_000, heldBytes: 16 << 20 }

/** The parts of one folder, written a row group at a time. */
class PartSeries {
  heldBytes = 0
  readonly #folder: string
  readonly #columns: readonly Column[]
  readonly #open: OpenFile
  #chunks: ColumnChunk[]
  #heldRows = 0
  #part: Part | undefined
  #partsBegun = 0

  constructor(folder: string, columns: readonly Column[], open: OpenFile) {
    this.#folder = folder
    this.#columns = columns
    this.#open = open
    this.#chunks = columns.map((column) => new ColumnChunk(column))
  }

  /** Returns about how much memory the row takes. */
  add(row: Readonly<Record<string, unknown>>): number {
    let size = 0
    for (const chunk of this.#chunks) size += chunk.add(row[chunk.column.name])
    this.#heldRows++
    this.heldBytes += size
    return size
  }

  /** Writes the held rows, and ends the part if it has reached `partBytes`. */
  async flush(partBytes: number): Promise<void> {
    if (this.#heldRows > 0) {
      this.#part ??= this.#beginPart()
      await this.#part.addRowGroup(this.#chunks, this.#heldRows)
      this.#chunks = this.#columns.map((column) => new ColumnChunk(column))
      this.#heldRows = 0
      this.heldBytes = 0
    }
    if (!this.#part || this.#part.bytes < partBytes) return
    await this.#part.end()
    this.#part = undefined
  }

  #beginPart(): Part {
    const name = `part-${String(this.#partsBegun++).padStart(5, '0')}.parquet`
    return new Part(this.#open(`${this.#folder.replace(/\/$/, '')}/${name}`), this.#columns)
  }
}

export async function encodeParquet(files: ParquetFiles, open: OpenFile, limits = LIMITS): Promise<void> {
  const columns = Object.entries(files.columns).map(([name, type]) => parquetColumn(name, type))
  const folders = new Map<string, PartSeries>()
  let heldBytes = 0
  for await (const batch of files.rows.batches()) {
    for (const row of batch) {
      const folder = files.folderOf(row)
      let series = folders.get(folder)
      if (!series) {
        series = new PartSeries(folder, columns, open)
        folders.set(folder, series)
      }
      heldBytes += series.add(row)
      if (heldBytes < limits.heldBytes) continue
      const fullest = [...folders.values()].reduce((a, b) => (b.heldBytes > a.heldBytes ? b : a))
      heldBytes -= fullest.heldBytes
      await fullest.flush(limits.partBytes)
    }
  }
  for (const series of folders.values()) await series.flush(0)
}
