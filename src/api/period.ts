import { compactDate, type Day, MICROS_PER_DAY, sundayOnOrBefore } from './time.js'

/** A window is known by its first day. */
export type Window = Day

/** A way to cut time into windows. */
export interface Period {
  /** The name of the window's column in topics and queries. */
  readonly unit: 'day' | 'week'
  /** The length of a window. */
  readonly days: number
  windowOf(day: Day): Window
  /** `YYYYMMDD` for a day, `START-END` for a week. */
  nameOf(window: Window): string
  /** Microseconds since 1970. No ping submitted at or after this time counts in the window. */
  closeOf(window: Window): number
  /** @internal What `days` or `weeks` was given, in which a slip can be named. */
  readonly options?: unknown
}

interface PeriodOptions {
  /** How many days a window stays open after its end. */
  readonly openFor?: number
}

/** UTC days. */
export function days(options: PeriodOptions = {}): Period {
  const { openFor = 0 } = options
  return {
    options,
    unit: 'day',
    days: 1,
    windowOf: (day) => day,
    nameOf: compactDate,
    closeOf: (window) => (window + 1 + openFor) * MICROS_PER_DAY,
  }
}

/** UTC weeks, Sunday to Saturday. */
export function weeks(options: PeriodOptions = {}): Period {
  const { openFor = 0 } = options
  return {
    options,
    unit: 'week',
    days: 7,
    windowOf: sundayOnOrBefore,
    nameOf: (window) => `${compactDate(window)}-${compactDate(window + 6)}`,
    closeOf: (window) => (window + 7 + openFor) * MICROS_PER_DAY,
  }
}
