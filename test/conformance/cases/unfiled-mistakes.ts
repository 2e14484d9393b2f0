// A faulty row that leaves every file whole. It costs that row of its topic alone, and every runtime warns of it.
import {
  BAD,
  counted,
  counting,
  csvOf,
  localeByClient,
  pingsByLocale,
  recordOf,
  slip,
  topologiesOf,
  topologyOf,
} from '../parts.js'
import { ping } from '../pings.js'

export const jobs = [
  {
    pings: [
      ping('2017-01-02T10:00Z', 'ann'),
      ping('2017-01-02T11:00Z', 'bob', { locale: BAD }),
      ping('2017-01-02T12:00Z', 'cat', { locale: BAD }),
    ],
    status: 0,
  },
]

export const counts = { read: 3, accepted: 3, duplicates: 0, ignored: 0, rejected: 0 }

function beside(name, id, unfiled, soundRow, shownIn) {
  const filed = pingsByLocale(id)
  const sound = counted(id, { 20170102: { de: 1, [BAD]: 2 } })
  return {
    name,
    topology: topologyOf(id, { tables: [filed, unfiled], outputs: [csvOf(filed, ['locale', 'n'])] }),
    warning: `a row of table ${unfiled.name} cannot be published`,
    ...sound,
    [shownIn]: { ...sound.rows, [unfiled.name]: [{ day: '20170102', ...soundRow }] },
  }
}

const records = localeByClient('records', { record: ([locale]) => (locale === BAD ? slip() : { locale }) })
const misfits = localeByClient('misfits', { record: ([locale]) => ({ locale: locale === BAD ? null : locale }) })
const values = pingsByLocale('values', {
  value: ({ n }) => (n === 2 ? slip() : { n }),
  schema: recordOf({ n: 'long' }),
})

export const checks = [
  beside('record() throws', 'record-throws', records, { client_id: 'ann', locale: 'de' }, 'rows'),
  beside('a record does not fit its schema', 'record-bad', misfits, { client_id: 'ann', locale: 'de' }, 'rows'),
  beside('value() throws', 'value-throws', values, { locale: 'de', n: 1 }, 'topics'),
  {
    name: 'a value does not fit its schema',
    topology: counting('value-bad', {
      table: { value: ({ n }) => ({ n: n === 2 ? 'two' : n }), schema: recordOf({ n: 'long' }) },
    }),
    warning: 'a row of table value-bad cannot be published',
    rows: {},
    topics: counted('value-bad', { 20170102: { de: 1 } }).rows,
    files: counted('value-bad', { 20170102: { de: 1, [BAD]: 'two' } }).files,
  },
]

export default topologiesOf(checks)
