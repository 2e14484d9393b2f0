import { ByteWriter, ParquetWriter } from 'hyparquet-writer'
import type { ParquetFiles } from '../engine/output-files.js'
import { type ParquetColumn, parquetColumn } from './parquet-columns.js'
import type { FileWriter, OpenFile } from './text-encoders.js'

export interface ParquetLimits {
  /** A part ends with the row group that takes it past this size. */
  readonly partBytes: number
  /** What all folders together may hold in memory, counting a text's characters and 8 for any other value. */
  readonly heldBytes: number
}

const LIMITS: ParquetLimits = { partBytes: 280_000_000, heldBytes: 12 << 20 }

interface Part {
  readonly file: FileWriter
  readonly bytes: ByteWriter
  readonly parquet: ParquetWriter
}

/** The parts of one folder, written a row group at a time. */
class PartSeries {
  heldBytes = 0
  readonly #folder: string
  readonly #columns: readonly ParquetColumn[]
  readonly #open: OpenFile
  #held: unknown[][]
  #part: Part | undefined
  #partsBegun = 0

  constructor(folder: string, columns: readonly ParquetColumn[], open: OpenFile) {
    this.#folder = folder.replace(/\/$/, '')
    this.#columns = columns
    this.#open = open
    this.#held = columns.map(() => [])
  }

  /** Gives the bytes that the row adds to those held. */
  add(row: Readonly<Record<string, unknown>>): number {
    let size = 0
    for (let at = 0; at < this.#columns.length; at++) {
      const column = this.#columns[at] as ParquetColumn
      const value = column.convert(row[column.name])
      this.#held[at]?.push(value)
      size += 8 + (typeof value === 'string' ? value.length : Array.isArray(value) ? 8 * value.length : 0)
    }
    this.heldBytes += size
    return size
  }

  /** Writes the held rows, and ends the part if it has reached `partBytes`. */
  async flush(partBytes: number): Promise<void> {
    if (this.heldBytes > 0) {
      this.#part ??= this.#beginPart()
      const columnData = this.#columns.map(({ name }, at) => ({ name, data: this.#held[at] as unknown[] }))
      this.#part.parquet.write({ columnData, rowGroupSize: Number.POSITIVE_INFINITY })
      this.#held = this.#columns.map(() => [])
      this.heldBytes = 0
    }
    if (!this.#part) return
    const { file, bytes, parquet } = this.#part
    const isFull = bytes.offset >= partBytes
    if (isFull) parquet.finish()
    await file.write(bytes.getBytes().slice())
    bytes.index = 0
    if (!isFull) return
    file.end(Number(parquet.num_rows))
    this.#part = undefined
  }

  #beginPart(): Part {
    const name = `part-${String(this.#partsBegun++).padStart(5, '0')}.parquet`
    const bytes = new ByteWriter()
    const schema = [{ name: 'root', num_children: this.#columns.length }, ...this.#columns.flatMap((c) => c.schema)]
    const parquet = new ParquetWriter({ writer: bytes, schema, codec: 'SNAPPY' })
    return { file: this.#open(`${this.#folder}/${name}`), bytes, parquet }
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
