import type { ParquetFiles } from '../../api/output-files.js'
import type { OpenFile } from '../text-encoders.js'
import { ColumnChunk } from './column-chunk.js'
import { type Column, parquetColumn } from './columns.js'
import { Part } from './part.js'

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

  /** Gives the bytes that the row adds to those held. */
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
