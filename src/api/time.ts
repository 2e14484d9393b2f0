/** Days since 1970-01-01, UTC. */
export type Day = number

/** The days from `from` up to but not including `until`. */
export interface DaySpan {
  readonly from: Day
  readonly until: Day
}

export const MICROS_PER_DAY = 86_400_000_000
export const MILLIS_PER_DAY = 86_400_000

export function dayOfMicros(micros: number): Day {
  return Math.floor(micros / MICROS_PER_DAY)
}

/** To the millisecond. */
export function isoTime(micros: number): string {
  return new Date(Math.floor(micros / 1000)).toISOString()
}

export function sundayOnOrBefore(day: Day): Day {
  return day - ((((day + 4) % 7) + 7) % 7)
}

/** Remembers recent answers: a stream asks about the same few days millions of times, and `Date` is slow. */
function remembering<Question, Answer>(compute: (question: Question) => Answer): (question: Question) => Answer {
  const answers = new Map<Question, Answer>()
  return (question) => {
    let answer = answers.get(question)
    if (answer === undefined) {
      if (answers.size === 20_000) answers.clear()
      answer = compute(question)
      answers.set(question, answer)
    }
    return answer
  }
}

/** `YYYY-MM-DD`. */
export const isoDate: (day: Day) => string = remembering((day) =>
  new Date(day * MILLIS_PER_DAY).toISOString().slice(0, -'T00:00:00.000Z'.length),
)

/** `YYYYMMDD`. */
export const compactDate: (day: Day) => string = remembering((day) => isoDate(day).replaceAll('-', ''))

/** The day that a real `YYYY-MM-DD` names, else null. */
export const parseDate: (text: string) => Day | null = remembering((text) => {
  const day = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) / MILLIS_PER_DAY : Number.NaN
  return Number.isNaN(day) || isoDate(day) !== text ? null : day
})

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
