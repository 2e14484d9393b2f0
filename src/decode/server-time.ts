// Reads the time at which a server took a ping, however an export has written it.
import { parseTimestamp } from '../api/time.js'

/** Stands for a time that is there and cannot be read. Unlike null, `??` does not pass over it. */
const UNREADABLE = Number.NaN

const NUMBER = /^(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i
/** 1973-03-03. Below it a number may as well be a date such as 20240306, or a zero that stands for none. */
export const EARLIEST_NUMERIC_TIME = 1e14
const DIGITS_OF_SECONDS = { fewest: 9, most: 11 }

/** A number's size tells its unit: the units are 1,000 apart, and each covers the years from 1973 to 5138. */
function microsOfNumber(text: string): number | null {
  const [, whole, fraction = '', exponent = '0'] = NUMBER.exec(text) ?? []
  if (whole === undefined) return null
  // Nanoseconds are above 2^53, so the point is moved in the text.
  const digits = (whole + fraction).replace(/^0+/, '')
  const beforePoint = digits.length - fraction.length + Number(exponent)
  if (digits === '' || beforePoint < DIGITS_OF_SECONDS.fewest) return null
  const thousands = Math.min(Math.ceil((beforePoint - DIGITS_OF_SECONDS.most) / 3), 3)
  const length = Math.min(beforePoint + 6 - 3 * thousands, 20)
  return Number(digits.slice(0, length).padEnd(length, '0'))
}

export function microsOfTimestamp(text: string | null | undefined): number | null {
  const micros = text ? parseTimestamp(text) : null
  return micros === null ? null : Number(micros)
}

/** ISO 8601 to the microsecond. A time that no calendar holds is given as its number. */
export function isoTimestamp(micros: number): string {
  const millis = Math.floor(micros / 1000)
  const rest = String(micros - millis * 1000).padStart(3, '0')
  return new Date(millis).toJSON()?.replace('Z', `${rest}Z`) ?? String(micros)
}

/** Microseconds since 1970 of a timestamp, or of a number of seconds, milliseconds, microseconds or nanoseconds. */
export function serverTime(text: string | null | undefined): number | null {
  if (text === null || text === undefined) return null
  return microsOfTimestamp(text) ?? microsOfNumber(text) ?? UNREADABLE
}
