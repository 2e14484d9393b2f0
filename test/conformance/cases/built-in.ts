// The built-in tables, with duplicates, a deletion and a correction. The values follow docs/tables.md.
import { lines } from '../parts.js'
import { deletionRequest, ping, upload } from '../pings.js'

const FENNEC = { type: 'saved-session', app: 'Fennec' }
const copied = { document: 'copied', addons: ['a', 'b'] }

export const jobs = [
  {
    pings: [
      ping('2017-01-02T10:00Z', 'ann', copied),
      ping('2017-01-02T10:01Z', 'ann', copied),
      ping('2017-01-02T11:00Z', 'bob', { addons: ['a'], seconds: 1800 }),
      ping('2017-01-02T12:00Z', 'eve', { addons: ['c'], locale: 'fr' }),
      ping('2017-01-02T13:00Z', 'eve', FENNEC),
      ping('2017-01-02T14:00Z', 'fay', { ...FENNEC, document: 'mobile' }),
      ping('2017-01-02T15:00Z', 'ann', { type: 'crash' }),
      upload('2017-01-02T16:00Z', 'no ping'),
    ],
    status: 0,
  },
  {
    pings: [
      ping('2017-01-03T09:00Z', 'ann', copied),
      ping('2017-01-03T10:00Z', 'bob', { addons: ['a'], seconds: 5400, version: '51.0' }),
      deletionRequest('2017-01-03T11:00Z', 'eve'),
      ping('2017-01-03T12:00Z', 'eve'),
    ],
    status: 0,
  },
]

export const counts = { read: 12, accepted: 7, duplicates: 2, ignored: 2, rejected: 1 }

const week = '20170101-20170107'
const micros = (date) => Date.parse(date) * 1000
const csvLines = (rows) => lines(Object.keys(rows[0]), ...rows.map(Object.values))

const cohort = (current_version, current_week) => ({
  channel: 'release',
  geo: 'DE',
  is_funnelcake: 'no',
  acquisition_period: '2016-12-18',
  start_version: 'unknown',
  sync_usage: 'unknown',
  current_version,
  current_week,
  is_active: 'yes',
})
// January 2nd is 13 days after the profiles were made, and the 3rd is 14: a second week, and no longer new.
const [annsCohort, bobsCohort] = [cohort('50.0', '1'), cohort('51.0', '2')]
const churn = [
  { ...annsCohort, n_profiles: 1, usage_hours: 1, sum_squared_usage_hours: 1 },
  { ...bobsCohort, n_profiles: 1, usage_hours: 2, sum_squared_usage_hours: 4 },
]
const goals = (clients, addons, newClients) => ({
  normalized_channel: 'release',
  n_clients: clients,
  n_self_install_clients: clients,
  addons_per_profile: addons / clients,
  n_new_clients: newClients,
  n_new_self_install_clients: newClients,
  n_custom_theme_clients: 0,
})
const installs = (count) => ({
  normalized_channel: 'release',
  foreign_install: false,
  count,
  user_type: -1,
  profile_creation_date: Date.parse('2016-12-20') / 86_400_000,
  min_install_day: null,
  has_custom_theme: -1,
})
const aggregate = (client_id, count, n_clients) => ({
  client_id,
  ...installs(count),
  n_custom_theme_clients: 0,
  n_clients,
})
const profile = (client_id, ids) => ({
  client_id,
  channel: 'release',
  locale: 'de',
  addons: ids.map((id) => ({ id, name: id, foreign_install: false })),
})
const android = {
  clientid: 'fay',
  profiledate: micros('2016-12-20'),
  submissiondate: micros('2017-01-02'),
  creationdate: null,
  appversion: '50.0',
  osversion: null,
  locale: 'de',
  defaultsearch: null,
  device: null,
  arch: 'arm',
  fennecActivityStreamTopsitesLoaderTimeMs: null,
  fennecTopsitesLoaderTimeMs: null,
}

export const checks = [
  {
    name: 'the built-in tables',
    rows: {
      churn: churn.map((row) => ({ week, ...row })),
      'client-weeks': [
        { week, client_id: 'ann', ...annsCohort, seconds: 3600 },
        { week, client_id: 'bob', ...bobsCohort, seconds: 7200 },
      ],
      'locale-addons': [
        { week, locale: 'de', addon_id: 'a', installs: 2 },
        { week, locale: 'de', addon_id: 'b', installs: 1 },
      ],
      'reporting-clients': [{ week, n_clients: 2 }],
      'client-profiles': [profile('ann', ['a', 'b']), profile('bob', ['a'])],
      'addon-okrs': [
        { day: '20170102', ...goals(2, 3, 2) },
        { day: '20170103', ...goals(1, 1, 0) },
      ],
      'addon-aggregates': [
        { day: '20170102', client_id: 'ann', rows: [installs(2)] },
        { day: '20170102', client_id: 'bob', rows: [installs(1)] },
        { day: '20170103', client_id: 'bob', rows: [installs(1)] },
      ],
      'android-clients': [{ day: '20170102', client_id: 'fay', document_id: 'mobile', channel: 'release', ...android }],
    },
    files: {
      [`churn/churn-${week}.by_activity.csv.gz`]: csvLines(churn),
      [`locale/${week}/top_addons_by_locale.json`]: { de: { a: 1, b: 1 / 2 } },
      [`locale/${week}/top10_dict.json`]: {
        de: [
          ['a', 2 / 3],
          ['b', 1 / 3],
        ],
      },
      [`addon_okrs/addon-okrs-${week}.csv`]: csvLines([
        { submission_date: '2017-01-02', ...goals(2, 3, 2) },
        { submission_date: '2017-01-03', ...goals(1, 1, 0) },
      ]),
      'addon_aggregates/v1/submission_date_s3=20170102/part-00000.parquet': [
        aggregate('ann', 2, 2),
        aggregate('bob', 1, 2),
      ],
      'addon_aggregates/v1/submission_date_s3=20170103/part-00000.parquet': [aggregate('bob', 1, 1)],
      'android_clients/v1/channel=release/submission=20170102/part-00000.parquet': [android],
      [`addon_usage/addon-usage-${week}.csv`]: lines(
        'submission_date,addon_id,version,name,n_clients',
        '2017-01-02,a,unknown,a,2',
        '2017-01-02,b,unknown,b,1',
        '2017-01-03,a,unknown,a,1',
      ),
    },
  },
]

export default []
