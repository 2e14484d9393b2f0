// Parts for the topologies of the cases.
import { clientTable, csv, days, defineTopology, field, groupTable } from 'pingmill'

export const recordOf = (fields) => ({
  type: 'record',
  name: 'Value',
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
})

/** An output that writes each window of a table as `TABLE/WINDOW.csv`. */
export const csvOf = (table, columns, period = days()) => ({
  name: table.name,
  period,
  reads: [table],
  files: ({ name, rows }) => [
    csv(
      `${table.name}/${name}.csv`,
      columns,
      rows(table).map(({ key, value }) => ({ ...key, ...value })),
    ),
  ],
})

/** A daily topology over main pings. Unless it is changed, its state is the sorted locales of a client's pings. */
export const topologyOf = (name, changes) =>
  defineTopology({
    name,
    reads: [{ type: 'main' }],
    fields: {
      locale: field.text('environment.settings.locale'),
      seconds: field.integer('payload.info.subsessionLength'),
    },
    period: days(),
    state: { type: 'array', items: 'string' },
    fold: (locales = [], { locale }) => [...locales, locale].sort(),
    ...changes,
  })

/** Counts pings by locale, in the column `n`. */
export const pingsByLocale = (name, changes = {}) =>
  groupTable({
    name,
    by: ['locale'],
    sums: ['n'],
    contributes: (locales) => locales.map((locale) => [{ locale }, { n: 1 }]),
    ...changes,
  })

/** Each client's first locale. */
export const localeByClient = (name, changes = {}) =>
  clientTable({ name, schema: recordOf({ locale: 'string' }), record: ([locale]) => ({ locale }), ...changes })

/** A topology with the table `pingsByLocale` and its daily CSV file, all of one name. */
export function counting(name, { table: tableChanges = {}, output = (_table) => ({}), ...changes } = {}) {
  const table = pingsByLocale(name, tableChanges)
  return topologyOf(name, {
    tables: [table],
    outputs: [{ ...csvOf(table, ['locale', 'n']), ...output(table) }],
    ...changes,
  })
}

/** The locale on which the faulty topologies slip. */
export const BAD = 'xx'

export function slip() {
  throw new Error('a slip')
}

/** The rows and files that `counting(name)` should have, from `{ day: { locale: n } }`. */
export function counted(name, byDay) {
  const each = Object.entries(byDay).map(([day, counts]) => [day, Object.entries(counts)])
  return {
    rows: { [name]: each.flatMap(([day, counts]) => counts.map(([locale, n]) => ({ day, locale, n }))) },
    files: Object.fromEntries(each.map(([day, counts]) => [`${name}/${day}.csv`, lines('locale,n', ...counts)])),
  }
}

export const lines = (...rows) => rows.map((row) => `${row}\n`).join('')

/** The case's default export. */
export const topologiesOf = (checks) => checks.map(({ topology }) => topology)
