import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'
import type { CsvCell, CsvFile, JsonFile } from '../api/output-files.js'
import type { Rows } from '../api/rows.js'
import { csvCell } from '../util/csv.js'
import { portableRows } from './portable-csv.js'

/** Where an encoder sends one file. */
export interface FileWriter {
  write(bytes: Uint8Array): Promise<void>
  end(rows: number): void
}

export type OpenFile = (path: string) => FileWriter

interface TextFormat<Row> {
  readonly head: string
  line(row: Row, index: number): string
  readonly tail: string
  readonly writtenWhenEmpty: boolean
}

const CHUNK_CHARACTERS = 128 << 10

export async function encodeCsv(file: CsvFile, open: OpenFile): Promise<void> {
  const { path, columns } = file
  const rows = file.portable ? await portableRows(file) : file.rows
  function line(row: Readonly<Record<string, CsvCell>>): string {
    let text = csvCell(row[columns[0] as string])
    for (let at = 1; at < columns.length; at++) text += `,${csvCell(row[columns[at] as string])}`
    // Readers skip a blank line, which would lose a row of one empty cell.
    return `${text || '""'}\n`
  }
  const head = `${columns.map(csvCell).join(',')}\n`
  return encodeText(path, rows, { head, line, tail: '', writtenWhenEmpty: false }, open)
}

export function encodeJson({ path, entries }: JsonFile, open: OpenFile): Promise<void> {
  const line = ([key, value]: readonly [string, unknown], index: number): string =>
    `${index === 0 ? '' : ',\n'}${JSON.stringify(String(key))}:${JSON.stringify(value) ?? 'null'}`
  return encodeText(path, entries, { head: '{', line, tail: '}\n', writtenWhenEmpty: true }, open)
}

async function encodeText<Row>(path: string, rows: Rows<Row>, format: TextFormat<Row>, open: OpenFile): Promise<void> {
  let count = 0
  let writer: FileWriter | undefined

  // Chunks end by size and not with the batches, so that the compressor is fed the same way every time.
  async function* chunks(): AsyncIterable<Buffer> {
    let text = format.head
    for await (const batch of rows.batches()) {
      for (const row of batch) {
        text += format.line(row, count++)
        if (text.length < CHUNK_CHARACTERS) continue
        yield Buffer.from(text)
        text = ''
      }
    }
    yield Buffer.from(text + format.tail)
  }

  async function store(bytes: AsyncIterable<Buffer>): Promise<void> {
    for await (const chunk of bytes) {
      if (count === 0 && !format.writtenWhenEmpty) continue
      writer ??= open(path)
      await writer.write(chunk)
    }
  }

  if (path.endsWith('.gz')) {
    const gzip = createGzip({ chunkSize: 64 << 10 })
    const [stored, fed] = await Promise.allSettled([store(gzip), pipeline(chunks(), gzip)])
    for (const outcome of [stored, fed]) if (outcome.status === 'rejected') throw outcome.reason
  } else await store(chunks())
  writer?.end(count)
}
