// Mistakes on the way from a ping to a state. The ping is left out of that topology alone, and the job exits with 1.
import {
  BAD,
  counted,
  counting,
  csvOf,
  lines,
  localeByClient,
  pingsByLocale,
  slip,
  topologiesOf,
  topologyOf,
} from '../parts.js'
import { ping } from '../pings.js'

// A job names only its first ten mistakes, so each topology here makes one.
export const jobs = [
  {
    pings: [
      ping('2017-01-02T10:00Z', 'ann'),
      ping('2017-01-02T11:00Z', 'bob', { locale: BAD }),
      ping('2017-01-02T12:00Z', 'cat'),
    ],
    status: 1,
  },
]

export const counts = { read: 3, accepted: 3, duplicates: 0, ignored: 0, rejected: 0 }

const leavesOut = (name, id, changes) => ({
  name,
  topology: counting(id, changes),
  mistake: `topology ${id} failed`,
  ...counted(id, { 20170102: { de: 2 } }),
})
const folding = (bad) => ({ fold: (_locales, { locale }) => (locale === BAD ? bad() : [locale]) })
const windowing = (bad) => ({ windows: ({ locale, day }) => (locale === BAD ? bad(day) : [day]) })
const contributing = (bad) => ({
  table: { contributes: ([locale]) => (locale === BAD ? [[{ locale }, { n: 1 }], bad()] : [[{ locale }, { n: 1 }]]) },
})

function recording(name, id, bad) {
  const clients = localeByClient(id, { record: ([locale]) => (locale === BAD ? bad() : { locale }) })
  const groups = pingsByLocale(`${id}-groups`)
  return {
    name,
    topology: topologyOf(id, { tables: [groups, clients], outputs: [csvOf(clients, ['client_id', 'locale'])] }),
    mistake: `topology ${id} failed`,
    rows: {
      [id]: ['ann', 'cat'].map((client_id) => ({ day: '20170102', client_id, locale: 'de' })),
      [groups.name]: [{ day: '20170102', locale: 'de', n: 2 }],
    },
    files: { [`${id}/20170102.csv`]: lines('client_id,locale', 'ann,de', 'cat,de') },
  }
}

export const checks = [
  {
    name: 'a sound topology beside them',
    topology: counting('sound'),
    ...counted('sound', { 20170102: { de: 2, [BAD]: 1 } }),
  },
  leavesOut('windows() throws', 'windows-throws', windowing(slip)),
  leavesOut(
    'windows() gives no day',
    'windows-bad',
    windowing((day) => [day, day + 0.5]),
  ),
  leavesOut('fold() throws', 'fold-throws', folding(slip)),
  leavesOut(
    'fold() returns nothing',
    'fold-nothing',
    folding(() => {}),
  ),
  leavesOut('a state does not fit its schema', 'state-bad', {
    ...folding(() => [7]),
    table: { contributes: ([locale]) => [[{ locale: String(locale) }, { n: 1 }]] },
  }),
  leavesOut('contributes() throws', 'contributes-throws', contributing(slip)),
  leavesOut(
    'a key is not text',
    'key-bad',
    contributing(() => [{ locale: null }, { n: 1 }]),
  ),
  leavesOut(
    'a sum is not an integer',
    'sum-bad',
    contributing(() => [{ locale: 'de' }, { n: 0.5 }]),
  ),
  recording('record() throws', 'record-throws', slip),
  recording('a record does not fit its schema', 'record-bad', () => ({ locale: null })),
]

export default topologiesOf(checks)
