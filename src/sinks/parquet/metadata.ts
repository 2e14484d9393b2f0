// Page headers and the footer. The numbers are those of parquet.thrift. With hyparquet-writer's encoder of them,
// a run that writes hundreds of small files spends two fifths of its Parquet time here.
import type { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import type { Column, SchemaElement } from './columns.js'
import { ThriftStruct } from './thrift.js'

const TYPES = { BOOLEAN: 0, INT32: 1, INT64: 2, DOUBLE: 5, BYTE_ARRAY: 6 }
const REPETITIONS = { REQUIRED: 0, OPTIONAL: 1, REPEATED: 2 }
const CONVERTED_TYPES = { STRING: 0, LIST: 3, DATE: 6, TIMESTAMP: 10 }
const LOGICAL_TYPES = { STRING: 1, LIST: 3, DATE: 6, TIMESTAMP: 8 }
const PAGE_TYPES = { data: 0, dictionary: 2 }
const PLAIN = 0
const RLE = 3
const RLE_DICTIONARY = 8
const SNAPPY = 1
const MICROS = 2

export interface PageHeader {
  readonly type: keyof typeof PAGE_TYPES
  readonly values: number
  readonly usesDictionary?: boolean
}

export interface ChunkMetadata {
  readonly column: Column
  readonly hasDictionary: boolean
  /** Nulls included. */
  readonly values: number
  readonly nulls: number
  readonly start: number
  readonly dataStart: number
  readonly bytes: number
  readonly uncompressedBytes: number
  readonly least?: Uint8Array
  readonly greatest?: Uint8Array
}

export interface RowGroup {
  readonly rows: number
  readonly chunks: readonly ChunkMetadata[]
}

export function writePageHeader(file: ByteWriter, page: PageHeader, uncompressedBytes: number, bytes: number): void {
  const header = new ThriftStruct(file).int(1, PAGE_TYPES[page.type]).int(2, uncompressedBytes).int(3, bytes)
  const encoding = page.usesDictionary ? RLE_DICTIONARY : PLAIN
  if (page.type === 'data') header.struct(5).int(1, page.values).int(2, encoding).int(3, RLE).int(4, RLE).end()
  else header.struct(7).int(1, page.values).int(2, encoding).end()
  header.end()
}

function fillElement(element: ThriftStruct, { name, type, repetition, children, annotation }: SchemaElement): void {
  element.int(1, type && TYPES[type]).int(3, repetition && REPETITIONS[repetition])
  element.binary(4, name).int(5, children)
  if (!annotation) return
  const logicalType = element.int(6, CONVERTED_TYPES[annotation]).struct(10)
  const details = logicalType.struct(LOGICAL_TYPES[annotation])
  if (annotation === 'TIMESTAMP') {
    const unit = details.setTrue(1).struct(2)
    unit.struct(MICROS).end()
    unit.end()
  }
  details.end()
  logicalType.end()
}

function fillChunk(chunk: ThriftStruct, written: ChunkMetadata): void {
  const { column, hasDictionary } = written
  const path = column.schema.map(({ name }) => name)
  const metadata = chunk.long(2, 0).struct(3)
  metadata.int(1, TYPES[column.codec.type]).ints(2, hasDictionary ? [PLAIN, RLE, RLE_DICTIONARY] : [PLAIN, RLE])
  metadata
    .texts(3, path)
    .int(4, SNAPPY)
    .long(5, written.values)
    .long(6, written.uncompressedBytes)
    .long(7, written.bytes)
  metadata.long(9, written.dataStart).long(11, hasDictionary ? written.start : undefined)
  metadata.struct(12).long(3, written.nulls).binary(5, written.greatest).binary(6, written.least).end()
  metadata.end()
}

function fillRowGroup(group: ThriftStruct, { rows, chunks }: RowGroup): void {
  const bytes = chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0)
  group.structs(1, chunks, fillChunk).long(2, bytes).long(3, rows)
}

/** Says that a column's least and greatest values go by the order of its type. */
function fillColumnOrder(order: ThriftStruct): void {
  order.struct(1).end()
}

/** All that follows the last row group, but for the closing magic. */
export function writeFooter(
  file: ByteWriter,
  columns: readonly Column[],
  groups: readonly RowGroup[],
  rows: number,
): void {
  const start = file.offset
  const schema = [{ name: 'root', children: columns.length }, ...columns.flatMap((column) => column.schema)]
  const footer = new ThriftStruct(file).int(1, 1).structs(2, schema, fillElement).long(3, rows)
  footer.structs(4, groups, fillRowGroup).binary(6, 'pingmill').structs(7, columns, fillColumnOrder).end()
  file.appendUint32(file.offset - start)
}
