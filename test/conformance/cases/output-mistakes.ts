// An output fails on one window. All its files of that window are withheld, and the job exits with 1.
import { csv, json, parquet } from 'pingmill'
import { BAD, counted, counting, slip, topologiesOf } from '../parts.js'
import { ping } from '../pings.js'

export const jobs = [
  {
    pings: [
      ping('2017-01-02T10:00Z', 'ann'),
      ping('2017-01-02T11:00Z', 'bob', { locale: BAD }),
      ping('2017-01-03T10:00Z', 'ann'),
    ],
    status: 1,
  },
]

export const counts = { read: 3, accepted: 3, duplicates: 0, ignored: 0, rejected: 0 }

const byDay = { 20170102: { de: 1, [BAD]: 1 }, 20170103: { de: 1 } }

/** On January 2nd its output gives what `bad` makes of the sound file and the rows. */
function withholds(name, id, bad) {
  const output = (table) => ({
    files(view) {
      const rows = view.rows(table).map(({ key, value }) => ({ ...key, ...value }))
      const sound = csv(`${id}/${view.name}.csv`, ['locale', 'n'], rows)
      return view.name === '20170102' ? bad(sound, rows) : [sound]
    },
  })
  return {
    name,
    topology: counting(id, { output }),
    mistake: `output ${id} failed on window 20170102`,
    withholds: true,
    rows: counted(id, byDay).rows,
    files: counted(id, { 20170103: byDay[20170103] }).files,
  }
}

const unlessBad = (row, good) => (row.locale === BAD ? slip() : good)

export const checks = [
  { name: 'a sound topology beside them', topology: counting('sound'), ...counted('sound', byDay) },
  withholds('files() throws', 'files-throws', slip),
  withholds('files() rejects', 'files-rejects', async () => slip()),
  withholds('files() gives no list', 'files-nothing', () => {}),
  withholds('files() gives what is no file', 'files-bad', (sound) => [sound, 'a.csv']),
  withholds('a function of the rows throws', 'map-throws', (sound, rows) => [
    sound,
    csv(
      'map-throws/more.csv',
      ['n'],
      rows.map((row) => unlessBad(row, row)),
    ),
  ]),
  withholds("a Parquet file's folder() throws", 'folder-throws', (sound, rows) => [
    sound,
    parquet((row) => unlessBad(row, 'folder-throws/more'), { n: 'int64' }, rows),
  ]),
  withholds('a row does not fit its Parquet column', 'column-bad', (sound, rows) => [
    sound,
    parquet('column-bad/more', { locale: 'int32' }, rows),
  ]),
  withholds('a value cannot be written as JSON', 'json-bad', (sound, rows) => [
    sound,
    json(
      'json-bad/more.json',
      rows.map((row) => [row.locale, { toJSON: () => unlessBad(row, row.n) }]),
    ),
  ]),
  withholds('a path leaves the output folder', 'path-bad', (sound, rows) => [sound, csv('../more.csv', ['n'], rows)]),
  withholds('two files have one path', 'path-taken', (sound) => [sound, sound]),
]

export default topologiesOf(checks)
