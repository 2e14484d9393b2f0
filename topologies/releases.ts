import { type Day, isoDate, parseDate } from '../src/api/index.js'

/** Release dates by version, as in Mozilla's product-details files. */
export type ReleaseDates = Readonly<Record<string, string>>

const VERSIONS_AHEAD_OF_RELEASE = new Map([
  ['beta', 1],
  ['aurora', 2],
  ['nightly', 3],
])

function higher(a: string, b: string): string {
  const [ofA, ofB] = [a, b].map((version) => version.split('.').map(Number))
  const differs = ofB.findIndex((number, at) => number !== ofA[at])
  return differs >= 0 && ofB[differs] > (ofA[differs] ?? -1) ? b : a
}

/** The highest version released so far, for each day from the first release since 2014 to the last. */
export function versionsInForce(histories: readonly ReleaseDates[]): Map<Day, string> {
  const released = new Map<Day, string>()
  for (const [version, date] of histories.flatMap((history) => Object.entries(history))) {
    const day = parseDate(date)
    if (day !== null && date >= '2014-01-01') released.set(day, higher(version, released.get(day) ?? version))
  }
  const inForce = new Map<Day, string>()
  const last = Math.max(...released.keys())
  for (let day = Math.min(...released.keys()), current = '0'; day <= last; day++) {
    const version = released.get(day)
    if (version) current = higher(current, version)
    inForce.set(day, current)
  }
  return inForce
}

/** The version that a profile on this channel started with. */
export function startVersion(inForce: ReadonlyMap<Day, string>, channel: string, creationDay: Day): string {
  const version = inForce.get(creationDay)
  if (version === undefined) return isoDate(creationDay) < '2015-01-01' ? 'older' : 'newer'
  if (channel === 'release') return version
  return `${Number.parseInt(version, 10) + (VERSIONS_AHEAD_OF_RELEASE.get(channel) ?? 0)}.0`
}
