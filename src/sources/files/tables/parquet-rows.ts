// Reads a Parquet file a page of each column at a time. hyparquet decodes it, but its own reader holds a whole row
// group, which may be gigabytes.
import { closeSync, readSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { crc32 } from '@node-rs/crc32'
import {
  type ColumnMetaData,
  type Compressors,
  type DecodedArray,
  type PageHeader,
  type ParquetParsers,
  parquetMetadata,
  parquetSchema,
  type RowGroup,
  type SchemaTree,
} from 'hyparquet'
import { assembleNested } from 'hyparquet/src/assemble.js'
import { parquetHeader, readPage } from 'hyparquet/src/column.js'
import { convert, DEFAULT_PARSERS } from 'hyparquet/src/convert.js'
import { columnsFor } from '../../../decode/bigquery.js'
import type { PlanNode } from '../../../decode/plan.js'
import { isoTimestamp } from '../../../decode/server-time.js'
import { causeOf, DamagedData, PingmillError } from '../../../util/errors.js'
import { openNamelessFile } from '../../../util/nameless-file.js'
import { type ByteSource, chunksOf, FileSource } from '../byte-source.js'
import * as codecs from './codecs.js'

const ROWS_AT_ONCE = 256
const FOOTER_BYTES = 8
/** Only statistics make a page's header longer than this. */
const USUAL_HEADER_BYTES = 1024
const LONGEST_HEADER_BYTES = 16 << 20

const COMPRESSORS: Compressors = {
  SNAPPY: codecs.snappy,
  GZIP: codecs.gzip,
  BROTLI: codecs.brotli,
  ZSTD: codecs.zstd,
  LZ4_RAW: codecs.lz4,
}

const PARSERS: ParquetParsers = {
  ...DEFAULT_PARSERS,
  timestampFromMilliseconds: (millis) => isoTimestamp(Number(millis) * 1000),
  timestampFromMicroseconds: (micros) => isoTimestamp(Number(micros)),
  timestampFromNanoseconds: (nanos) => isoTimestamp(Number(nanos / 1000n)),
  dateFromDays: (days) => isoTimestamp(days * 86_400_000_000).split('T')[0],
}

interface OpenFile {
  readonly descriptor: number
  readonly size: number
}

function readAt({ descriptor }: OpenFile, offset: number, length: number): DataView<ArrayBuffer> {
  const view = new DataView(new ArrayBuffer(codecs.checkedSize(length)))
  if (offset < 0 || readSync(descriptor, view, 0, length, offset) < length) throw DamagedData.cutOff('Parquet')
  return view
}

/** One leaf column of a row group. */
class ColumnReader {
  readonly #file: OpenFile
  readonly #decoder: Parameters<typeof readPage>[2]
  readonly #end: number
  #offset: number
  #dictionary: DecodedArray | undefined
  /** Decoded, from `#taken` on. The last may go on in the next page. */
  #rows: DecodedArray = []
  #taken = 0

  constructor(file: OpenFile, chunk: ColumnMetaData, schemaPath: SchemaTree[]) {
    const { type, codec, path_in_schema: pathInSchema } = chunk
    if (codec !== 'UNCOMPRESSED' && !COMPRESSORS[codec]) {
      throw new PingmillError(`its Parquet codec is ${codec}; write it with snappy, gzip or zstd`)
    }
    const { element } = schemaPath[schemaPath.length - 1]
    const options = { parsers: PARSERS, compressors: COMPRESSORS, utf8: false }
    this.#file = file
    this.#decoder = { type, codec, pathInSchema, schemaPath, element, ...options }
    this.#offset = Number(chunk.dictionary_page_offset || chunk.data_page_offset)
    this.#end = this.#offset + Number(chunk.total_compressed_size)
  }

  take(count: number): unknown[] {
    while (this.#rows.length - this.#taken <= count && this.#offset < this.#end) this.#readPage()
    const rows = Array.from<unknown>(this.#rows.slice(this.#taken, this.#taken + count))
    if (rows.length < count) throw new Error('a column has too few rows')
    this.#taken += count
    return rows
  }

  #readPage(): void {
    const header = this.#readHeader()
    const view = readAt(this.#file, this.#offset, header.compressed_page_size)
    this.#offset += view.byteLength
    codecs.checkedSize(header.uncompressed_page_size)
    if (header.crc !== undefined && crc32(new Uint8Array(view.buffer)) !== header.crc >>> 0) {
      throw new Error('a checksum is wrong')
    }
    const values = (header.data_page_header ?? header.data_page_header_v2 ?? header.dictionary_page_header)?.num_values
    if (!codecs.checkedSize(8 * (values ?? 0))) return
    const left = Array.from<unknown>(this.#rows.slice(this.#taken))
    const { data = [] } = readPage({ view, offset: 0 }, header, this.#decoder, this.#dictionary, left, 0)
    if (header.type === 'DICTIONARY_PAGE') this.#dictionary = convert(data, this.#decoder)
    else {
      this.#rows = data === left ? left : left.concat(Array.from<unknown>(data))
      this.#taken = 0
    }
  }

  #readHeader(): PageHeader {
    const rest = this.#file.size - this.#offset
    for (let length = USUAL_HEADER_BYTES; ; length *= 16) {
      const reader = { view: readAt(this.#file, this.#offset, Math.min(length, rest)), offset: 0 }
      try {
        const header = parquetHeader(reader)
        if (reader.offset >= reader.view.byteLength) throw new Error('a page has no end to its header')
        this.#offset += reader.offset
        return header
      } catch (error) {
        if (length >= Math.min(rest, LONGEST_HEADER_BYTES)) throw error
      }
    }
  }
}

/** The part of a struct that `nodes` want. A list, a map or a struct that is read as entries is kept whole. */
function pruned(tree: SchemaTree, nodes: readonly PlanNode[]): SchemaTree {
  const { converted_type, logical_type, repetition_type } = tree.element
  const isStruct = !converted_type && !logical_type && (repetition_type !== 'REPEATED' || tree.path.length === 0)
  if (!isStruct || nodes.some(({ entries, items }) => entries ?? items)) return tree
  const members = nodes.flatMap(({ object }) => [...(object?.members ?? [])])
  const children = tree.children.flatMap((child) => {
    const wanting = members.filter(([key]) => columnsFor(key).includes(child.element.name)).map(([, node]) => node)
    return wanting.length > 0 ? [pruned(child, wanting)] : []
  })
  // Any one column tells whether the struct is null.
  return { ...tree, children: children.length > 0 ? children : tree.children.slice(0, 1).map((one) => pruned(one, [])) }
}

/** A plan's paths start at a ping, so only a table of pings can be pruned, and not one of wrappers. */
function holdsPings({ children }: SchemaTree): boolean {
  const names = children.map(({ element }) => element.name)
  return ['creation_date', 'creationDate', 'client_info'].some((name) => names.includes(name))
}

function leavesOf(path: SchemaTree[]): SchemaTree[][] {
  const { children } = path[path.length - 1]
  return children.length === 0 ? [path] : children.flatMap((child) => leavesOf([...path, child]))
}

function* rowsOfGroup(file: OpenFile, group: RowGroup, schema: SchemaTree): Generator<unknown> {
  const chunks = new Map(group.columns.map(({ meta_data }) => [meta_data?.path_in_schema.join('.'), meta_data]))
  const columns = leavesOf([schema]).map((path) => {
    const name = path[path.length - 1].path.join('.')
    const chunk = chunks.get(name)
    if (!chunk) throw new Error('a row group lacks a column')
    return [name, new ColumnReader(file, chunk, path)] as const
  })
  for (let left = Number(group.num_rows); left > 0; left -= ROWS_AT_ONCE) {
    const count = Math.min(left, ROWS_AT_ONCE)
    const values = new Map<string, DecodedArray>(columns.map(([name, column]) => [name, column.take(count)]))
    for (const child of schema.children) assembleNested(values, child, PARSERS)
    for (let row = 0; row < count; row++) {
      yield Object.fromEntries(schema.children.map(({ element: { name } }) => [name, values.get(name)?.[row]]))
    }
  }
}

function* rowsOfFile(file: OpenFile, skipped: number, plan: PlanNode | undefined): Generator<unknown> {
  const footer = readAt(file, file.size - FOOTER_BYTES, FOOTER_BYTES)
  if (Buffer.from(footer.buffer).toString('latin1', 4) !== 'PAR1') throw DamagedData.cutOff('Parquet')
  const length = footer.getUint32(0, true) + FOOTER_BYTES
  const metadata = parquetMetadata(readAt(file, file.size - length, length).buffer)
  const whole = parquetSchema(metadata)
  const schema = plan && holdsPings(whole) ? pruned(whole, [plan]) : whole
  let row = 0
  for (const group of metadata.row_groups) {
    if (row + Number(group.num_rows) <= skipped) row += Number(group.num_rows)
    else for (const value of rowsOfGroup(file, group, schema)) if (row++ >= skipped) yield value
  }
}

function inTemporaryFolder<Result>(write: () => Result): Result {
  try {
    return write()
  } catch (cause) {
    throw new PingmillError(`it must be copied to ${tmpdir()}, but ${causeOf(cause)}; set TMPDIR`, { cause })
  }
}

/** Parquet is read from its end, so what is not a plain file is first copied to one, which has no name. */
export async function* parquetRows(
  source: ByteSource,
  skipped: number,
  plan: PlanNode | undefined,
): AsyncGenerator<unknown> {
  if (source instanceof FileSource) return yield* rowsOfFile(source, skipped, plan)
  const descriptor = inTemporaryFolder(openNamelessFile)
  try {
    for await (const chunk of chunksOf(source)) inTemporaryFolder(() => writeFileSync(descriptor, chunk))
    yield* rowsOfFile({ descriptor, size: source.offset }, skipped, plan)
  } finally {
    closeSync(descriptor)
  }
}
