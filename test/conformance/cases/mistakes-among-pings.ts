// A client has good pings around a bad one. Only the bad one is left out, however the pings fall into commits.
import { BAD, counted, counting, csvOf, lines, localeByClient, slip, topologiesOf, topologyOf } from '../parts.js'
import { ping } from '../pings.js'

export const jobs = [
  {
    pings: [
      ping('2017-01-02T10:00Z', 'ann'),
      ping('2017-01-03T10:00Z', 'ann'),
      ping('2017-01-03T11:00Z', 'ann', { locale: BAD }),
      ping('2017-01-03T12:00Z', 'ann'),
    ],
    status: 1,
  },
]

export const counts = { read: 4, accepted: 4, duplicates: 0, ignored: 0, rejected: 0 }

const leavesOut = (name, id, changes, byDay = { 20170102: { de: 1 }, 20170103: { de: 2 } }) => ({
  name,
  topology: counting(id, changes),
  mistake: `topology ${id} failed`,
  ...counted(id, byDay),
})

function recordThrows() {
  const table = localeByClient('record-throws', {
    record: (locales) => (locales.includes(BAD) ? slip() : { locale: locales.join('+') }),
  })
  return {
    name: 'record() throws',
    topology: topologyOf('record-throws', { tables: [table], outputs: [csvOf(table, ['locale'])] }),
    mistake: 'topology record-throws failed',
    rows: {},
    files: {
      'record-throws/20170102.csv': lines('locale', 'de'),
      'record-throws/20170103.csv': lines('locale', 'de+de'),
    },
  }
}

export const checks = [
  leavesOut('fold() throws', 'fold-throws', {
    fold: (locales = [], { locale }) => (locale === BAD ? slip() : [...locales, locale]),
  }),
  leavesOut('fold() changes the state and then throws', 'fold-changes', {
    fold(locales = [], { locale }) {
      locales.push(locale)
      return locale === BAD ? slip() : locales
    },
  }),
  leavesOut('a state does not fit its schema', 'state-bad', {
    fold: (locales = [], { locale }) => [...locales, locale === BAD ? null : locale],
    table: { contributes: (locales) => locales.map((locale) => [{ locale: String(locale) }, { n: 1 }]) },
  }),
  leavesOut('contributes() throws', 'contributes-throws', {
    table: { contributes: (locales) => locales.map((locale) => (locale === BAD ? slip() : [{ locale }, { n: 1 }])) },
  }),
  leavesOut('prefer() throws', 'prefer-throws', {
    carryOver: { windows: 2, prefer: (_older, newer) => (newer.includes(BAD) ? slip() : newer) },
    table: { carried: true },
  }),
  recordThrows(),
]

export default topologiesOf(checks)
