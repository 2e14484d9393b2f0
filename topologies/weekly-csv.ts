// The files of the usage tables.
import { csv, isoDate, type Output, type OutputFile, type Table, weeks } from '../src/api/index.js'

type Cells = Record<string, string | number>

/** `FOLDER/TABLE-START-END.csv`. The first of `columns` holds the first day of the row's window. */
export function weeklyCsv(table: Table, columns: readonly string[], whenEmpty: string): Output {
  const folder = table.name.replaceAll('-', '_')
  return {
    name: folder,
    period: weeks(),
    reads: [table],
    whenEmpty,
    files({ name, rows }): OutputFile[] {
      const flat = rows(table).map((row) => ({
        [columns[0]]: isoDate(row.window),
        ...row.key,
        ...(row.value as Cells),
      }))
      return [csv(`${folder}/${table.name}-${name}.csv`, columns, flat, { portable: true })]
    },
  }
}
