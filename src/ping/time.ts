const DATE_AND_TIME = /(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d)(?::(\d\d))?(?:[.,](\d+))?/
const ZONE = /(?: UTC| ?Z| ?([+-])(\d\d)(?::?(\d\d)(?::?(\d\d))?)?)?/
const TIMESTAMP = new RegExp(`^${DATE_AND_TIME.source}${ZONE.source}$`)

const SECONDS_PER_DAY = 86_400
const DAYS_IN_400_YEARS = 146_097

/** Days since 1970, or null if the calendar has no such date. */
function dayOf(year: number, month: number, day: number): number | null {
  // Date.UTC takes the years below 100 for 19xx, and the calendar repeats every 400 years.
  const daysTo = (monthIndex: number): number =>
    Date.UTC(year + 400, monthIndex) / 1000 / SECONDS_PER_DAY - DAYS_IN_400_YEARS
  if (year < 1 || month < 1 || month > 12 || day < 1) return null
  const days = daysTo(month - 1) + day - 1
  return day <= 28 || days < daysTo(month) ? days : null
}

/**
 * Microseconds since 1970 of an ISO 8601 date and time, or of BigQuery's `2017-01-15 10:00:00.123 UTC`; null for
 * anything else. A time with no zone is UTC, and digits past the microsecond are dropped.
 */
export function parseTimestamp(text: string): bigint | null {
  const parts = TIMESTAMP.exec(text)
  if (!parts) return null
  const number = (group: number): number => Number(parts[group] ?? 0)
  const day = dayOf(number(1), number(2), number(3))
  const zone = number(9) * 3600 + number(10) * 60 + number(11)
  if (day === null || number(4) > 23 || number(5) > 59 || number(6) > 59 || zone >= SECONDS_PER_DAY) return null
  const local = day * SECONDS_PER_DAY + number(4) * 3600 + number(5) * 60 + number(6)
  const micros = Number((parts[7] ?? '').slice(0, 6).padEnd(6, '0'))
  return BigInt(parts[8] === '-' ? local + zone : local - zone) * 1_000_000n + BigInt(micros)
}
