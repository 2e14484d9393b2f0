// A group's value() fails. Its window's file is withheld for as long as it does, and each job meanwhile exits with 1.
import { BAD, counted, counting, recordOf, slip, topologiesOf } from '../parts.js'
import { ping } from '../pings.js'

const good = (date, locale = 'de') => ping(`${date}T10:00Z`, `of-${locale}`, { locale })
const bad = (date, ...clients) => clients.map((client) => ping(`${date}T11:00Z`, client, { locale: BAD }))

// The value fails for a sum of 2. The file of the 2nd is written before that, and keeps its revision. The 3rd goes on
// failing while another of its rows changes. The 4th is mended by a third ping.
export const jobs = [
  { pings: [good('2017-01-02'), ...bad('2017-01-02', 'ann')], status: 0 },
  {
    pings: [
      ...bad('2017-01-02', 'bob'),
      good('2017-01-03'),
      ...bad('2017-01-03', 'ann', 'bob'),
      ...bad('2017-01-04', 'ann', 'bob'),
    ],
    status: 1,
  },
  { pings: [good('2017-01-03', 'fr'), ...bad('2017-01-04', 'cat')], status: 1 },
]

export const counts = { read: 10, accepted: 10, duplicates: 0, ignored: 0, rejected: 0 }

const failingAtTwo = (name, id, fail) => ({
  name,
  topology: counting(id, { table: { value: ({ n }) => (n === 2 ? fail() : { n }), schema: recordOf({ n: 'long' }) } }),
  mistake: `output ${id} failed on window 20170103`,
  withholds: true,
  rows: {},
  topics: counted(id, { 20170102: { de: 1 }, 20170103: { de: 1, fr: 1 }, 20170104: { [BAD]: 3 } }).rows,
  files: counted(id, { 20170102: { de: 1, [BAD]: 1 }, 20170104: { [BAD]: 3 } }).files,
})

export const checks = [failingAtTwo('value() throws', 'value-throws', slip)]

export default topologiesOf(checks)
