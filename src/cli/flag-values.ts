// Parsers for the values of flags. Each takes the ways that people write one, and refuses what is ambiguous.
import { InvalidArgumentError } from 'commander'
import { type Day, parseDate } from '../api/time.js'
import { httpUrlOf } from '../util/addresses.js'

export type Pairs = Readonly<Record<string, string>>

const SECONDS_IN_A_DAY = 86_400

const BYTES: [RegExp, number][] = [
  [/^(b|bytes?)?$/, 1],
  [/^k(i?b)?$/, 2 ** 10],
  [/^m(i?b)?$/, 2 ** 20],
  [/^g(i?b)?$/, 2 ** 30],
]

const SECONDS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 0.001],
  [/^(s|secs?|seconds?)$/, 1],
  [/^(mins?|minutes?)$/, 60],
  [/^(h|hrs?|hours?)$/, 3600],
  [/^(d|days?)$/, SECONDS_IN_A_DAY],
  [/^(w|wks?|weeks?)$/, 7 * SECONDS_IN_A_DAY],
]

/** Without the spaces, quotes or carriage return that an environment file or a Windows shell leaves on a value. */
export function trimmed(text: string): string {
  return text.trim().replace(/^(["'])(.*)\1$/s, '$2')
}

/** An empty value is nearly always a shell variable that was not set. */
export function nonEmpty(text: string): string {
  if (trimmed(text) !== '') return trimmed(text)
  throw new InvalidArgumentError('Give a value that is not empty.')
}

export function headerName(text: string): string {
  if (/^[\w-]+$/.test(trimmed(text))) return trimmed(text)
  throw new InvalidArgumentError('Give the name of a header, such as CF-IPCountry.')
}

/** A number and its unit, such as `1.5 GB` or `2,000`; NaN if it is neither. */
function quantity(text: string, units: readonly [RegExp, number][]): number {
  const [, digits, unit] =
    /^\+?(\d{1,3}(?:[,_ ]\d{3})+|\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(trimmed(text).toLowerCase()) ?? []
  // In much of the world 2.000 is two thousand.
  if (digits === undefined || /^[1-9]\d{0,2}\.\d{3}$/.test(digits)) return Number.NaN
  return Number(digits.replace(/[,_ ]/g, '')) * (units.find(([name]) => name.test(unit))?.[1] ?? Number.NaN)
}

export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const number = quantity(text, [
      [/^$/, 1],
      [/^k$/, 1000],
    ])
    if (Number.isInteger(number) && number >= least && number <= most) return number
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`
    throw new InvalidArgumentError(`Give a whole number ${range}.`)
  }
}

/** KB and KiB both mean 1,024 bytes. */
export function byteSize(text: string): number {
  const bytes = Math.round(quantity(text, BYTES))
  if (bytes >= 1 && bytes <= 2 ** 27) return bytes
  throw new InvalidArgumentError('Give a size of at most 128MiB, such as 8MiB, 512KB or 1048576.')
}

export function seconds(text: string): number {
  const length = quantity(text, [[/^$/, 1], [/^m$/, 60], ...SECONDS])
  if (length >= 0) return length
  throw new InvalidArgumentError('Give a time such as 30, 30s, 5min or 1h.')
}

/** A time from one second to `hours`. */
export function timeUpTo(hours: number): (text: string) => number {
  return (text) => {
    const length = seconds(text)
    if (length >= 1 && length <= hours * 3600) return length
    throw new InvalidArgumentError(`Give a time from 1s to ${hours}h.`)
  }
}

/** `m` is refused, since here it could be minutes or months. */
export function daysOrUnlimited(text: string): number {
  if (/^(unlimited|forever|infinity)$/i.test(trimmed(text))) return Number.POSITIVE_INFINITY
  const length = quantity(text, [[/^$/, SECONDS_IN_A_DAY], ...SECONDS]) / SECONDS_IN_A_DAY
  if (length >= 0) return length
  throw new InvalidArgumentError('Give a number of days, such as 35, 35d or 5w, or unlimited.')
}

/** The year must come first, since 01/02/2017 is a different day on each side of the Atlantic. */
export function calendarDay(text: string): Day {
  const date = trimmed(text).replace(/[T ]00:00(:00(\.0+)?)?( ?(Z|UTC|\+00:?00))?$/i, '')
  const [, year, month, dayOfMonth] =
    /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/.exec(date) ?? /^(\d{4})(\d\d)(\d\d)$/.exec(date) ?? []
  const day = year ? parseDate(`${year}-${month.padStart(2, '0')}-${dayOfMonth.padStart(2, '0')}`) : null
  if (day !== null) return day
  throw new InvalidArgumentError('Give a real UTC day with the year first, such as 2017-01-15.')
}

export function commaList(text: string): string[] {
  const items = trimmed(text)
    .split(/[\s,;]+/)
    .filter(Boolean)
  if (items.length > 0) return items
  throw new InvalidArgumentError('Give at least one.')
}

/** For a flag that may be given more than once. */
export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, nonEmpty(text)]
}

/** For a flag that may be repeated. A comma starts another pair only before `NAME=`, since a value may be a list. */
export function namedValues(text: string, earlier: Pairs = {}): Pairs {
  const pairs = trimmed(text)
    .split(/[,;\s]+(?=[\w.-]+\s*=)/)
    .map((pair) => /^([\w.-]+)\s*=\s*(.*)$/.exec(pair)?.slice(1))
  if (pairs.includes(undefined)) throw new InvalidArgumentError('Give NAME=VALUE.')
  return { ...earlier, ...Object.fromEntries(pairs as string[][]) }
}

export function httpUrl(given: string): string {
  const text = trimmed(given)
  if (httpUrlOf(text)) return text
  throw new InvalidArgumentError('Give an address such as http://localhost:8080.')
}

export function hostName(text: string): string {
  const host = trimmed(text).replace(/^\[(.*)\]$/, '$1')
  if (/^[\w.:%-]+$/.test(host)) return host
  throw new InvalidArgumentError('Give a name or an address, such as 0.0.0.0.')
}

export function brokerList(text: string): string[] {
  if (text.includes('@')) throw new InvalidArgumentError('Give a user with --sasl-username and --sasl-password.')
  return commaList(text).map((address) => {
    const [, host, port = '9092'] = /^(?:\w+:\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(address) ?? []
    if (!host || Number(port) > 65_535) throw new InvalidArgumentError(`${address} is not HOST:PORT.`)
    return `${host}:${port}`
  })
}

export function kafkaName(given: string): string {
  const text = trimmed(given)
  if (/^[\w.-]{1,200}$/.test(text) && !/^\.\.?$/.test(text)) return text
  throw new InvalidArgumentError('Use letters, digits, ".", "_" and "-".')
}
