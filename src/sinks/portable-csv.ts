// Prepares rows for readers that guess a column's type and a file's quoting from its first rows, as Polars and DuckDB do.
import type { CsvCell, CsvFile } from '../api/output-files.js'
import { Rows } from '../api/rows.js'

type CsvRow = Readonly<Record<string, CsvCell>>

/** Polars guesses from this many rows; the other readers look at more. */
const ROWS_GUESSED_FROM = 100
/** A column with this many shapes that are no number is text to every reader. */
const MOST_TEXT_SHAPES = 4
/** pyarrow and DuckDB refuse a line of more than a megabyte or two. */
const LONGEST_TEXT = 4096
/** pyarrow cuts a longer file at any line break, even a quoted one. */
const PYARROW_BLOCK_BYTES = 1 << 20

/** Most cells repeat, and so many of a column's are remembered. */
const MOST_REMEMBERED = 2000
/** The rows of a file up to this size are held, so that they are read once. */
const MOST_BYTES_HELD = 4 << 20

const INTEGER = /^-?(0|[1-9]\d{0,17})$/
const NUMBER = /^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$/i
/** Readers take these for a number or a time, and then fail to make one: 39 digits, hex, other scripts' digits, the year 0. */
const FALSE_LOOKS = /^\s*(\d{39,}\s*$|0[xXbB][\da-fA-F_]+\s*$|(?=.*\P{ASCII})[\p{Nd}.eE+-]+$|(000[01]|9999)-\d\d-\d\d)/u
/** DuckDB may take this for the end of a quotation, even inside double quotes. */
const CLOSING_APOSTROPHE = /'(?= *[,\r\n])/g

/** What `openable` leaves as it is, and most texts are: short words, versions and dates of our era. */
const PLAIN = /^(?!\s|0|9999|\d{39})[ -&(-~]{1,200}$/

function openable(text: string): string {
  if (PLAIN.test(text)) return text
  const short = text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text
  return (FALSE_LOOKS.test(short) ? `'${short}` : short).replace(CLOSING_APOSTROPHE, '’')
}

/** A line break becomes its picture, such as U+240A. */
function onOneLine(text: string): string {
  return text.replace(/[\r\n]/g, (character) => String.fromCharCode(0x2400 + character.charCodeAt(0)))
}

function withText(row: CsvRow, columns: readonly string[], change: (text: string) => string): CsvRow {
  let changed = row
  for (const column of columns) {
    const cell = row[column]
    const text = typeof cell === 'string' ? change(cell) : cell
    if (text !== cell) changed = { ...changed, [column]: text }
  }
  return changed
}

/** What the cells of one column have looked like so far. */
class Shapes {
  readonly #numbers = new Set<string>()
  readonly #texts = new Set<string>()

  /** Says whether the cell could change a reader's guess at the column's type. */
  add(text: string): boolean {
    if (text === '' || this.#texts.size === MOST_TEXT_SHAPES) return false
    const number = INTEGER.test(text) ? 'integer' : NUMBER.test(text) && (/^-?\d+$/.test(text) ? 'digits' : 'decimal')
    const shapes = number ? this.#numbers : this.#texts
    return shapes.size < shapes.add(number || text.toLowerCase().replace(/\d+/g, '0')).size
  }
}

interface Survey {
  /** By their places: the first row with each shape in each column, and the first with each character that is quoted. */
  readonly telling: Map<number, CsvRow>
  /** An upper bound. */
  readonly bytes: number
  /** All the rows, if they are few. */
  readonly held: CsvRow[] | undefined
}

async function survey(columns: readonly string[], rows: Rows<CsvRow>): Promise<Survey> {
  const shapes = columns.map(() => new Shapes())
  const quoted = new Set<string>()
  const telling = new Map<number, CsvRow>()
  let bytes = Buffer.byteLength(columns.join()) + 1
  const sizes = columns.map(() => new Map<CsvCell, number>())
  let held: CsvRow[] | undefined = []
  let place = 0

  /** Gives the most bytes that the cell can take. */
  function look(row: CsvRow, at: number, cell: CsvCell): number {
    const text = String(cell)
    const marks = typeof cell === 'string' ? text.match(/[",\r\n']/g) : null
    const known = quoted.size
    if (marks) for (const mark of marks) quoted.add(mark)
    if (shapes[at].add(text) || quoted.size > known) telling.set(place, row)
    const size = (typeof cell === 'string' ? Buffer.byteLength(text) : text.length) + 2 + (marks ? marks.length + 2 : 0)
    if (sizes[at].size < MOST_REMEMBERED) sizes[at].set(cell, size)
    return size
  }

  await rows.forEach((row) => {
    for (let at = 0; at < columns.length; at++) {
      const cell = row[columns[at]] ?? ''
      bytes += sizes[at].get(cell) ?? look(row, at, cell)
    }
    if (bytes > MOST_BYTES_HELD) held = undefined
    held?.push(row)
    place++
  })
  return { telling, bytes, held }
}

/** The same rows in the same order, unless a reader would guess wrong from the first of them. It may read them twice. */
export async function portableRows({ columns, rows: given }: CsvFile): Promise<Rows<CsvRow>> {
  const changed = given.map((row) => withText(row, columns, openable))
  const { telling, bytes, held } = await survey(columns, changed)
  const rows = held ? Rows.of(held) : changed
  if ([...telling.keys()].every((place) => place < ROWS_GUESSED_FROM)) telling.clear()
  const ordered = new Rows<CsvRow>(async function* () {
    yield [...telling.values()]
    let place = 0
    yield* rows.filter(() => !telling.has(place++)).batches()
  })
  return bytes <= PYARROW_BLOCK_BYTES ? ordered : ordered.map((row) => withText(row, columns, onOneLine))
}
