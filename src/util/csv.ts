/** DuckDB takes an apostrophe at the end of a bare cell to close a quotation, and joins the rows before it. */
const NEEDS_QUOTES = /[",\r\n]|' *$/
const NEEDS_CARE = new RegExp(`^[=+\\-@\\t]|${NEEDS_QUOTES.source}`)

/** Text that a spreadsheet would run as a formula gets an apostrophe before it. */
export function csvCell(cell: string | number | bigint | boolean | null | undefined): string {
  if (typeof cell === 'number') return `${cell}`
  const text = String(cell ?? '')
  if (typeof cell === 'bigint' || !NEEDS_CARE.test(text)) return text
  const guarded = /^[=+\-@\t\r]/.test(text) ? `'${text}` : text
  return NEEDS_QUOTES.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded
}
