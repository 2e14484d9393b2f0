// Two ordinary slips: a null in a column declared "string", and a ratio that divides by zero.
import { groupTable } from 'pingmill'
import { csvOf, lines, localeByClient, recordOf, topologiesOf, topologyOf } from '../parts.js'
import { ping } from '../pings.js'

const DAYS = { 20170102: '2017-01-02', 20170105: '2017-01-05' }
const clients = Array.from({ length: 20 }, (_, n) => ({ id: `client-${n}`, locale: n % 4 === 0 ? null : 'de' }))

export const jobs = [
  {
    pings: Object.values(DAYS).flatMap((date) =>
      clients.map(({ id, locale }) => ping(`${date}T10:00Z`, id, { locale })),
    ),
    status: 1,
  },
]

export const counts = { read: 40, accepted: 40, duplicates: 0, ignored: 0, rejected: 0 }

const lastLocale = { state: { type: 'array', items: ['null', 'string'] }, fold: (_state, { locale }) => [locale] }
const eachDay = (rows) => Object.keys(DAYS).flatMap((day) => rows.map((row) => ({ day, ...row })))

const dau = groupTable({ name: 'dau', by: [], sums: ['n'], contributes: () => [[{}, { n: 1 }]] })
const shares = groupTable({
  name: 'shares',
  by: ['kind'],
  sums: ['n', 'known'],
  contributes: ([locale]) => [[{ kind: locale ? 'known' : 'unknown' }, { n: 1, known: locale ? 1 : 0 }]],
  value: ({ n, known }) => ({ ratio: Number(BigInt(n) / BigInt(known)) }),
  schema: recordOf({ ratio: 'double' }),
})

export const checks = [
  {
    name: 'a record that no file needs does not fit its schema, and its client still counts',
    topology: topologyOf('dau', {
      ...lastLocale,
      tables: [dau, localeByClient('last-locale')],
      outputs: [csvOf(dau, ['n'])],
    }),
    rows: { dau: eachDay([{ n: 20 }]) },
    topics: {
      'last-locale': eachDay(
        clients.filter(({ locale }) => locale).map(({ id, locale }) => ({ client_id: id, locale })),
      ),
    },
    files: { 'dau/20170102.csv': lines('n', 20), 'dau/20170105.csv': lines('n', 20) },
  },
  {
    name: 'value() divides by zero',
    topology: topologyOf('shares', { ...lastLocale, tables: [shares], outputs: [csvOf(shares, ['kind', 'ratio'])] }),
    mistake: 'output shares failed on window 20170102',
    withholds: true,
    rows: {},
    topics: { shares: eachDay([{ kind: 'known', ratio: 1 }]) },
    files: {},
  },
]

export default topologiesOf(checks)
