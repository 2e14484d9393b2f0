/** A longer cell pushes the rest of its own row aside, and no other. */
const WIDEST_COLUMN = 72

/** Each row as a line, with its cells in columns. */
export function aligned(rows: readonly (readonly string[])[], alignsRight: (column: number) => boolean): string[] {
  const widths = rows[0].map((_, column) =>
    Math.min(
      WIDEST_COLUMN,
      rows.reduce((most, row) => Math.max(most, row[column].length), 0),
    ),
  )
  const pad = (cell: string, column: number): string =>
    alignsRight(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column])
  return rows.map((row) => row.map(pad).join('  ').trimEnd())
}
