// A topology of each kind, over enough clients to reach every partition. The second job corrects the first one's windows.
import {
  clients,
  clientTable,
  commonest,
  computed,
  csv,
  days,
  each,
  field,
  groupTable,
  isoDate,
  items,
  json,
  max,
  mean,
  min,
  parquet,
  pings,
  quantiles,
  ratio,
  sum,
  summarize,
  times,
  weeks,
} from 'pingmill'
import {
  counted,
  counting,
  csvOf,
  lines,
  localeByClient,
  pingsByLocale,
  recordOf,
  topologiesOf,
  topologyOf,
} from '../parts.js'
import { deletionRequest, ping } from '../pings.js'

export const partitions = 3

const crowd = Array.from({ length: 30 }, (_, n) => `crowd-${String(n).padStart(2, '0')}`)

export const jobs = [
  {
    pings: [
      ping('2017-01-02T09:00Z', 'ann', { locale: 'de', seconds: 6, document: 'a1', addons: ['x', 'y'] }),
      ping('2017-01-02T10:00Z', 'bob', { locale: 'de', seconds: 7, document: 'b1' }),
      ...crowd.map((client) => ping('2017-01-02T11:00Z', client, { locale: 'en', seconds: 1, document: 'c1' })),
      ping('2017-01-03T10:00Z', 'eve', { locale: 'it', seconds: 5, addons: ['y'] }),
    ],
    status: 0,
  },
  {
    pings: [
      ping('2017-01-02T09:30Z', 'ann', { locale: 'de', seconds: 6, document: 'a1' }),
      ping('2017-01-02T12:00Z', 'ann', { locale: 'at', seconds: 8, document: 'a2', addons: ['y', 'z'] }),
      deletionRequest('2017-01-04T09:00Z', 'eve'),
      ping('2017-01-04T10:00Z', 'bob', { locale: 'fr', seconds: 2, document: 'b2' }),
      ping('2017-01-05T10:00Z', 'ann', { locale: 'de', seconds: 3, document: 'a3' }),
    ],
    status: 0,
  },
]

export const counts = { read: 38, accepted: 37, duplicates: 1, ignored: 0, rejected: 0 }

const week = '20170101-20170107'
const summingSeconds = { state: 'long', fold: (sum = 0, { seconds }) => sum + seconds }

function perClient() {
  const byDay = { 20170102: { at: 1, de: 2, en: 30 }, 20170104: { fr: 1 }, 20170105: { de: 1 } }
  return {
    name: 'a state for each client',
    topology: counting('per-client', { per: 'client' }),
    ...counted('per-client', byDay),
  }
}

function perPing() {
  const table = localeByClient('per-ping')
  const row = (client_id, document_id, locale) => ({ client_id, document_id, locale })
  const byDay = Object.entries({
    20170102: [
      row('ann', 'a1', 'de'),
      row('ann', 'a2', 'at'),
      row('bob', 'b1', 'de'),
      ...crowd.map((id) => row(id, 'c1', 'en')),
    ],
    20170104: [row('bob', 'b2', 'fr')],
    20170105: [row('ann', 'a3', 'de')],
  })
  const columns = { client_id: 'string', document_id: 'string', locale: 'string' }
  const files = ({ name, rows }) => [
    parquet(
      `per-ping/${name}`,
      columns,
      rows(table).map(({ key, value }) => ({ ...key, ...value })),
    ),
  ]
  return {
    name: 'a state for each ping',
    topology: topologyOf('per-ping', {
      per: 'ping',
      tables: [table],
      outputs: [{ name: 'per-ping', period: days(), reads: [table], files }],
    }),
    rows: { 'per-ping': byDay.flatMap(([day, rows]) => rows.map((each) => ({ day, ...each }))) },
    files: Object.fromEntries(byDay.map(([day, rows]) => [`per-ping/${day}/part-00000.parquet`, rows])),
  }
}

function turningNull() {
  const table = clientTable({
    name: 'brief',
    schema: recordOf({ sum: 'long' }),
    record: (sum) => (sum > 1 && sum < 10 ? { sum } : null),
  })
  return {
    name: 'a record that turns null',
    topology: topologyOf('brief', {
      ...summingSeconds,
      period: weeks(),
      tables: [table],
      outputs: [csvOf(table, ['client_id', 'sum'], weeks())],
    }),
    // Ann's 6 seconds become 17.
    rows: { brief: [{ week, client_id: 'bob', sum: 9 }] },
    files: { [`brief/${week}.csv`]: lines('client_id,sum', 'bob,9') },
  }
}

function ownValue() {
  const table = groupTable({
    name: 'mean',
    by: [],
    sums: ['clients', 'seconds', 'huge'],
    contributes: (seconds) => [[{}, { clients: 1, seconds, huge: times(seconds, 2 ** 52 + 1) }]],
    value: ({ clients, seconds, huge }) => ({ mean: seconds / clients, huge: String(huge) }),
    schema: recordOf({ mean: 'double', huge: 'string' }),
  })
  const files = ({ name, rows }) => [
    json(
      `mean/${name}.json`,
      rows(table).map(({ value }) => ['all', value]),
    ),
  ]
  const seconds = 17 + 9 + 30
  const value = { mean: seconds / 32, huge: String(BigInt(seconds) * (2n ** 52n + 1n)) }
  return {
    name: 'a value of its own, from sums beyond 2^53',
    topology: topologyOf('mean', {
      ...summingSeconds,
      period: weeks(),
      tables: [table],
      outputs: [{ name: 'mean', period: weeks(), reads: [table], files }],
    }),
    rows: { mean: [{ week, ...value }] },
    files: { [`mean/${week}.json`]: { all: value } },
  }
}

function severalWindows() {
  const windows = ({ locale, day }) => (locale === 'en' ? [] : [day, day + 1])
  const byDay = {
    20170102: { at: 1, de: 2 },
    20170103: { at: 1, de: 2 },
    20170104: { fr: 1 },
    20170105: { de: 1, fr: 1 },
    20170106: { de: 1 },
  }
  return {
    name: 'pings in two windows or in none',
    topology: counting('spread', { windows }),
    ...counted('spread', byDay),
  }
}

function weeklyFile() {
  const table = pingsByLocale('weekly')
  const files = ({ name, rows }) => [
    csv(
      `weekly/${name}.csv.gz`,
      ['date', 'locale', 'n'],
      rows(table).map(({ window, key, value }) => ({ date: isoDate(window), ...key, ...value })),
    ),
  ]
  const rows = ['2017-01-02,at,1', '2017-01-02,de,2', '2017-01-02,en,30', '2017-01-04,fr,1', '2017-01-05,de,1']
  return {
    name: 'a weekly file of a daily table',
    topology: topologyOf('weekly', {
      tables: [table],
      outputs: [{ name: 'weekly', period: weeks(), reads: [table], files }],
    }),
    rows: {},
    files: { [`weekly/${week}.csv.gz`]: lines('date,locale,n', ...rows) },
  }
}

function carryOver() {
  const groups = pingsByLocale('carried', { carried: true })
  const clients = localeByClient('carried-clients', { carried: true })
  // The state whose first locale sorts first is preferred, so Bob's fr of the 4th waits until his de of the 2nd lapses.
  const prefer = (a, b) => (a[0] < b[0] ? a : b)
  const ofThe2nd = { at: 1, de: 2, en: 30 }
  const { rows, files } = counted('carried', {
    20170102: ofThe2nd,
    20170103: ofThe2nd,
    20170104: ofThe2nd,
    20170105: { de: 1, fr: 1 },
  })
  const latest = [
    ...['ann', 'bob'].map((client_id) => ({ client_id, locale: 'de' })),
    ...crowd.map((client_id) => ({ client_id, locale: 'en' })),
  ]
  return {
    name: 'states that carry over',
    topology: topologyOf('carried', {
      carryOver: { windows: 3, prefer },
      tables: [groups, clients],
      outputs: [csvOf(groups, ['locale', 'n'])],
    }),
    rows: { ...rows, 'carried-clients': latest },
    files,
  }
}

/** The rows of a table and its daily CSV files, from lines of cells that start with the day of January 2017. */
function summarized(name, columns, table) {
  const rowOf = ([day, ...cells]) => ({
    day: `2017010${day}`,
    ...Object.fromEntries(columns.map((column, at) => [column, cells[at]])),
  })
  const fileOf = (day) =>
    lines(
      ['day', ...columns],
      ...table.filter(([own]) => own === day).map(([, ...cells]) => [`2017-01-0${day}`, ...cells]),
    )
  const files = Object.fromEntries(table.map(([day]) => [`${name}/2017010${day}.csv`, fileOf(day)]))
  return { rows: { [name]: table.map(rowOf) }, files }
}

function everyMeasure() {
  const seconds = field.integer('payload.info.subsessionLength')
  const measures = {
    n: pings(),
    n3: pings({ days: 3 }),
    users: clients(),
    users3: clients({ days: 3 }),
    long: clients({ where: computed(seconds, (length) => length > 6) }),
    total: sum(seconds),
    mean: mean(seconds),
    least: min(seconds),
    most: max(seconds),
    length: quantiles(seconds, [0.5, 0.95]),
    locale: commonest(field.text('environment.settings.locale')),
    each: ratio('total', 'users'),
  }
  const columns = 'n n3 users users3 long total mean mean_sum mean_count least most length_p50 length_p95 locale each'
  return {
    name: 'every measure of summarize',
    topology: summarize({ name: 'measures', reads: [{ type: 'main' }], measures }),
    // Eve's was the only ping of the 3rd.
    ...summarized('measures', columns.split(' '), [
      [2, 33, 33, 32, 32, 2, 51, 51 / 33, 51, 33, 1, 8, 1, 7, 'en', 51 / 32],
      [3, 0, 33, 0, 32, 0, 0, null, 0, 0, null, null, null, null, null, null],
      [4, 1, 34, 1, 32, 0, 2, 2, 2, 1, 2, 2, 2, 2, 'fr', 2],
      [5, 1, 2, 1, 2, 0, 3, 3, 3, 1, 3, 3, 3, 3, 'de', 3],
    ]),
  }
}

function newestItems() {
  const addon = each(field.entries('environment.addons.activeAddons', field.text('type')))
  const by = { addon: computed(addon, ([id]) => id) }
  const measures = { today: items(), lately: clients({ days: 7 }) }
  // Ann's ping of the 5th has no add-on.
  const table = [2, 3, 4].flatMap((day) => ['y', 'z'].map((id) => [day, id, Number(day === 2), 1]))
  return {
    name: "the items of each client's newest ping",
    topology: summarize({ name: 'newest', reads: [{ type: 'main' }], newest: true, by, measures }),
    ...summarized('newest', ['addon', 'today', 'lately'], table),
  }
}

export const checks = [
  everyMeasure(),
  newestItems(),
  perClient(),
  perPing(),
  turningNull(),
  ownValue(),
  severalWindows(),
  weeklyFile(),
  carryOver(),
]

export default topologiesOf(checks)
