import { type Day, isoDate, parseDate } from '../../api/time.js'

const MAJOR = {
  '27.0': '2014-02-04',
  '28.0': '2014-03-18',
  '29.0': '2014-04-29',
  '30.0': '2014-06-10',
  '31.0': '2014-07-22',
  '32.0': '2014-09-02',
  '33.0': '2014-10-14',
  '34.0': '2014-12-01',
  '35.0': '2015-01-13',
  '36.0': '2015-02-24',
  '37.0': '2015-03-31',
  '38.0': '2015-05-12',
  '39.0': '2015-07-02',
  '40.0': '2015-08-11',
  '41.0': '2015-09-22',
  '42.0': '2015-11-03',
  '43.0': '2015-12-15',
  '44.0': '2016-01-26',
  '45.0': '2016-03-08',
  '46.0': '2016-04-26',
  '47.0': '2016-06-07',
  '48.0': '2016-08-02',
  '49.0': '2016-09-20',
  '50.0': '2016-11-15',
  '51.0': '2017-01-24',
  '52.0': '2017-03-07',
  '53.0': '2017-04-19',
  '54.0': '2017-06-13',
  '55.0': '2017-08-08',
  '56.0': '2017-09-28',
  '57.0': '2017-11-14',
}

const STABILITY = {
  '43.0.4': '2016-01-06',
  '44.0.2': '2016-02-11',
  '45.0.2': '2016-04-11',
  '45.6.0': '2016-12-13',
  '46.0.1': '2016-05-03',
  '47.0.1': '2016-06-28',
  '48.0.2': '2016-08-24',
  '49.0.2': '2016-10-20',
  '50.0.2': '2016-11-30',
  '50.1.0': '2016-12-13',
  '51.0.1': '2017-01-26',
  '52.0.2': '2017-03-29',
  '53.0.3': '2017-05-19',
  '54.0.1': '2017-06-29',
  '55.0.3': '2017-08-25',
  '56.0.2': '2017-10-26',
  '57.0.3': '2017-12-28',
}

const REAL_MAJORS = Object.entries(MAJOR)
const LAST_REAL = { major: 57, day: parseDate(MAJOR['57.0']) as Day }
/** This pace reaches about the versions of the 2020s. */
const DAYS_BETWEEN_MADE_UP = 35

const madeUpBy = (day: Day): number => Math.max(0, Math.floor((day - LAST_REAL.day) / DAYS_BETWEEN_MADE_UP))

/** The files that `--releases` reads: Firefox's dates from 2014 to 2017, and made-up ones from then to `today`. */
export function releaseFiles(today?: Day): Record<string, Record<string, string>> {
  const madeUp = Array.from({ length: madeUpBy(today ?? 0) }, (_, at) => [
    `${LAST_REAL.major + at + 1}.0`,
    isoDate(LAST_REAL.day + (at + 1) * DAYS_BETWEEN_MADE_UP),
  ])
  return {
    'firefox_history_major_releases.json': { ...MAJOR, ...Object.fromEntries(madeUp) },
    'firefox_history_stability_releases.json': STABILITY,
  }
}

export function majorVersionOn(day: Day, today?: Day): number {
  const date = isoDate(day)
  const real = Number.parseInt(REAL_MAJORS.findLast(([, released]) => released <= date)?.[0] ?? '26', 10)
  return today === undefined ? real : real + madeUpBy(day)
}
