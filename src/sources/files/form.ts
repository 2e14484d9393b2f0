// Tells from the start of a text how its records are laid out, or what it is if it holds none.
import { prefixOf } from '../../decode/wrappers.js'

/** `lines` are one record each; `documents` are objects over many lines, alone or in arrays. */
export type Form = 'lines' | 'documents' | { readonly seemsToBe: string; readonly table?: TableFormat }

export type TableFormat = 'Parquet' | 'Avro'

/** How much of a text `formOf` should be given. */
export const HEAD_BYTES = 64 << 10

const MOST_LINES_JUDGED = 400
/** A text with no more lines than this is cheap to reject line by line, and may be a few bad records. */
const FEW_LINES = 20

const SIGNATURES: readonly (readonly [offset: number, magic: string, what: string, table?: TableFormat])[] = [
  [0, 'PAR1', 'a Parquet file', 'Parquet'],
  [0, 'Obj\x01', 'an Avro file', 'Avro'],
  [0, 'PARE', 'an encrypted Parquet file'],
  [0, 'SQLite format 3\0', 'an SQLite database'],
  [0, '\x89PNG', 'a PNG image'],
  [0, '\xff\xd8\xff', 'a JPEG image'],
  [0, 'GIF8', 'a GIF image'],
  [8, 'WEBP', 'a WebP image'],
  [0, '%PDF-', 'a PDF document'],
  [0, '\xfd7zXZ\0', 'compressed with xz (decompress it first)'],
  [0, ']\0\0', 'compressed with lzma (decompress it first)'],
  [0, 'BZh', 'compressed with bzip2 (decompress it first)'],
  [0, '\x04"M\x18', 'compressed with lz4 (decompress it first)'],
  [0, 'PK\x03\x04', 'a zip archive (unpack it first)'],
  [0, "7z\xbc\xaf'", 'a 7-Zip archive (unpack it first)'],
  [257, 'ustar', 'a tar archive (unpack it first)'],
  [0, '\xff\xfe\0\0', 'UTF-32 text (save it as UTF-8)'],
  [0, '\0\0\xfe\xff', 'UTF-32 text (save it as UTF-8)'],
  [0, 'version https://git-lfs', 'a Git LFS pointer (fetch the file that it stands for)'],
]

const STARTS_RECORD = /^(\{\s*"|[\w-]{36}\t)/
const STARTS_JSON = /^[[,]?\s*\{\s*"[ -~]{2}|^[\w-]{36}\t\{/
const CONTINUES_DOCUMENT = /^(["}\],]|[[{]$|\[\s*\{)/

/** Every line votes, because in JSON lines any one line may be bad, the first included. */
function isDocuments(lines: readonly string[]): boolean {
  const opensArray = lines[0].startsWith('[')
  let lead = opensArray || lines[0].startsWith('{') ? 0 : -2
  for (const [index, line] of lines.entries()) {
    if (STARTS_RECORD.test(line)) lead += opensArray && index > 0 && '[,'.includes(lines[index - 1].slice(-1)) ? 1 : -1
    else if (CONTINUES_DOCUMENT.test(line)) lead++
  }
  // An object that starts on its first line and ends on its second gets a vote each way.
  return lead > 0 || (lead === 0 && lines.length > 1 && lines[0].endsWith(',') && lines[1].startsWith('"'))
}

function isTable(lines: readonly string[]): boolean {
  const rows = lines.slice(0, 3).map((line) => line.replace(/"[^"]*"/g, ''))
  const isSplitBy = (mark: string): boolean =>
    rows[0].includes(mark) && new Set(rows.map((row) => row.split(mark).length)).size === 1
  return rows.length > 1 && [',', ';', '\t'].some(isSplitBy)
}

function isBinary(head: Buffer): boolean {
  // Zeros alone prove nothing: a crash can leave a run of them in a text.
  return head.filter((byte) => byte > 0 && byte < 9).length > head.length / 100
}

export function formOf(head: Buffer): Form {
  const raw = head.toString('latin1')
  const signature = SIGNATURES.find(([offset, magic]) => raw.startsWith(magic, offset))
  if (signature && !STARTS_RECORD.test(raw)) return { seemsToBe: signature[2], table: signature[3] }

  const text = raw.replace(/^\xef\xbb\xbf/, '')
  const endsLinesWithReturn = !text.includes('\n') && /\r\s*\{/.test(text.slice(0, text.indexOf('\r') + 16))
  if (text === '[]' || endsLinesWithReturn) return 'documents'
  const lines = text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '')
    .slice(0, MOST_LINES_JUDGED)
  if (2 * lines.filter((line) => prefixOf(line) !== undefined).length >= lines.length) return 'lines'
  const holdsJson = STARTS_JSON.test(text.trimStart()) || lines.some((line) => STARTS_JSON.test(line) || line === '{')
  if (!/^[[{]\s*["{}[\]]/.test(text.trimStart()) && !lines.some((line) => /^\{"[ -~]{4}/.test(line))) {
    if (isBinary(head)) return { seemsToBe: 'binary data' }
    if (!holdsJson && isTable(lines)) return { seemsToBe: 'a CSV table' }
    if (!holdsJson && lines.length > FEW_LINES) return { seemsToBe: lines[0][0] === '<' ? 'HTML or XML' : 'plain text' }
  }
  return isDocuments(lines) ? 'documents' : 'lines'
}
