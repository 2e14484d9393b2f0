import { type Day, MILLIS_PER_DAY } from '../../../api/time.js'

const shortDate = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric', timeZone: 'UTC' })
const longDate = new Intl.DateTimeFormat('en', { dateStyle: 'medium', timeZone: 'UTC' })
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 })
const significant = new Intl.NumberFormat('en', { maximumSignificantDigits: 4 })
const conjunction = new Intl.ListFormat('en')

export const count = (value: number): string => Math.round(value).toLocaleString('en')
export const figure = (value: number): string => (Math.abs(value) >= 1000 ? count(value) : significant.format(value))
export const listed = (names: readonly string[]): string => conjunction.format(names)
export const brief = (value: number): string => compact.format(value)
export const decimal = (value: number): string => value.toFixed(value < 10 ? 2 : 1)
export const percent = (share: number): string => `${Math.round(100 * share)}%`
export const finePercent = (share: number): string => `${(100 * share).toFixed(1)}%`
export const monthAndDay = (day: Day): string => shortDate.format(day * MILLIS_PER_DAY)
export const date = (day: Day): string => longDate.format(day * MILLIS_PER_DAY)
export const time = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC`

/** Sorts labels as a reader would, with 9 before 10. */
export const inOrder = new Intl.Collator('en', { numeric: true }).compare

export function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4)
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}

export function ratio(part: number, whole: number): number | null {
  return whole > 0 ? part / whole : null
}
