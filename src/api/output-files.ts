import { createHash } from 'node:crypto'
import type { Rows } from './rows.js'

/** A string is a client's text and is guarded against spreadsheet formulas; a number is written as it is. */
export type CsvCell = string | number | bigint | boolean | null

type ParquetValue = 'string' | 'boolean' | 'int32' | 'int64' | 'double' | 'date' | 'timestamp' | 'int32[]' | 'string[]'

/** A date is days since 1970, and a timestamp UTC microseconds, as a number or a bigint. A trailing `?` allows null. */
export type ParquetType = `${ParquetValue}${'' | '?'}`

export interface CsvFile {
  readonly format: 'csv'
  /** Gzipped if it ends in `.gz`. */
  readonly path: string
  readonly columns: readonly string[]
  readonly rows: Rows<Readonly<Record<string, CsvCell>>>
  /** Whether rows may be moved and odd text altered, so that readers which guess types can open the file. */
  readonly portable?: boolean
}

export interface JsonFile {
  readonly format: 'json'
  readonly path: string
  /** The members of the file's one object. Each counts as a row. */
  readonly entries: Rows<readonly [string, unknown]>
}

export interface ParquetFiles<Row = Readonly<Record<string, unknown>>> {
  readonly format: 'parquet'
  /** The folder for a row, in which parts are named `part-00000.parquet` and so on. */
  folderOf(row: Row): string
  readonly columns: Readonly<Record<string, ParquetType>>
  readonly rows: Rows<Row>
}

/** Says what a file holds; the sink encodes it. With no rows a CSV or Parquet file is not written, and JSON is `{}`. */
export type OutputFile = CsvFile | JsonFile | ParquetFiles

export function csv(
  path: string,
  columns: readonly string[],
  rows: CsvFile['rows'],
  options: Pick<CsvFile, 'portable'> = {},
): OutputFile {
  return { format: 'csv', path, columns, rows, ...options }
}

export function json(path: string, entries: JsonFile['entries']): OutputFile {
  return { format: 'json', path, entries }
}

export function parquet<Row extends Readonly<Record<string, unknown>>>(
  folder: string | ((row: Row) => string),
  columns: ParquetFiles['columns'],
  rows: Rows<Row>,
): OutputFile {
  const folderOf = typeof folder === 'string' ? () => folder : folder
  return { format: 'parquet', folderOf, columns, rows } satisfies ParquetFiles<Row>
}

/**
 * Reads as "(empty)", and no other text gives it, as `pathPart` leaves brackets alone. Spark refuses `key=` with no
 * value, and pandas fails on Hive's own name for a null.
 */
const EMPTY_PART = '%28empty%29'
/** Of the 255 bytes that a part may have, this leaves some for a `key=` or an extension. */
const LONGEST_PART = 224
const HASH_DIGITS = 16

/** Makes any text one part of a path, with the `%XX` escapes that readers of Hive-style partitions undo. */
export function pathPart(text: string | null): string {
  if (!text) return EMPTY_PART
  const escaped = escapedPart(text)
  if (escaped.length <= LONGEST_PART) return escaped
  let start = ''
  for (const character of text) {
    if (escapedPart(start + character).length >= LONGEST_PART - HASH_DIGITS) break
    start += character
  }
  return `${escapedPart(start)}~${createHash('sha256').update(escaped).digest('hex').slice(0, HASH_DIGITS)}`
}

function escapedPart(text: string): string {
  const escaped = encodeURIComponent(text.replace(/\p{Cs}/gu, '\ufffd'))
  return escaped.replace(/^[._]|\*/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
}
