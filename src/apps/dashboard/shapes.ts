// What passes between the server and the page. The browser imports this file, so it needs nothing of Node.
import type { Day } from '../../api/time.js'
import type { Counts } from '../../engine/counts.js'

/** The columns of the churn table that retention and usage can be filtered by. */
export const DIMENSIONS = ['channel', 'geo', 'current_version', 'start_version'] as const
export type Dimension = (typeof DIMENSIONS)[number]
export type Filter = Partial<Record<Dimension, string>>

/** A filter lists this many of a key's values at most. */
export const CHOICES_SHOWN = 200

/** A cohort is followed for its first week and this many more. */
export const WEEKS_FOLLOWED = 12
/** Stands for the age of a profile that is no longer followed, or whose age is unknown. */
export const NOT_FOLLOWED = -1
/** A cell is an index into `values` for each dimension, then weeks since the cohort's own, profiles and seconds. */
export const CELL_LENGTH = DIMENSIONS.length + 3

/** Stands for the values of a dimension that a week has no room for. */
export const OTHER = '(other)'
export const LOCALES_KEPT = 100

export interface ChurnSummary {
  /** The distinct values of each dimension. */
  readonly values: readonly (readonly string[])[]
  /** The cells, end to end, each of `CELL_LENGTH` numbers. */
  readonly cells: readonly number[]
}

/** Pings can still come for an `open` window. An `incomplete` one, open or not, is known to lack some. */
export type Standing = 'final' | 'open' | 'incomplete'

export interface Dated<Summary> {
  readonly window: Day
  readonly standing: Standing
  readonly summary: Summary
}

export type LabelCount = readonly [label: string, count: number]

/** One figure of a table, which gets one chart. */
export interface Measure {
  readonly name: string
  readonly title?: string
  readonly about?: string
  /** Its place among a group's numbers. */
  readonly at: number
  /** Makes it a ratio: `times` the number at its own place, over the number at this one. */
  readonly per?: { readonly at: number; readonly times: number }
  /** The keys that it cannot be combined over. Its chart is split by each that no filter fixes. */
  readonly apart: readonly string[]
  /** Whether a group that has no row has 0 of it, and not an unknown amount. */
  readonly isCount: boolean
  readonly isShare?: boolean
}

/** What the page knows of a table before it has any rows. */
export interface Outline {
  readonly name: string
  readonly about: string
  readonly builtIn: boolean
  /** The length of a window. Null for a table with one row for each client. */
  readonly days: number | null
  readonly keys: readonly string[]
  /** The names of a group's numbers. Groups are ranked by the first. */
  readonly numbers: readonly string[]
  /** How each is merged. A measure's `apart` says where the result would mean nothing. */
  readonly merges: readonly ('sum' | 'min' | 'max')[]
  readonly measures: readonly Measure[]
}

export type Group = readonly [labels: readonly string[], numbers: readonly (number | null)[]]

/** A window's rows, merged by some of their keys. Each group in it is exact; if it is cut, smaller ones are missing. */
export interface Grouping {
  readonly by: readonly string[]
  readonly groups: readonly Group[]
  readonly isCut: boolean
}

/** As much of one window as fits its share of memory: all its groups, or else several coarser groupings. */
export type Slice = readonly Grouping[]

/** The latest windows of a table, oldest first. */
export interface Slices {
  readonly windows: readonly Dated<Slice>[]
  /** What the reader should know of the windows that are there, and of those that are not. */
  readonly notes: readonly string[]
  /** Why there are no windows, if the table has some. */
  readonly absence?: string | undefined
}

export type Conditions = readonly (readonly [key: string, label: string])[]

export interface Question {
  readonly by?: string | undefined
  readonly where: Conditions
}

/** One measure, for the largest groups. */
export interface Plot {
  readonly by: readonly string[]
  /** A line has a value for each window. */
  readonly lines: readonly { readonly labels: readonly string[]; readonly values: readonly (number | null)[] }[]
  /** More of the groups, with their values in the last window. */
  readonly latest: readonly (readonly [labels: readonly string[], value: number | null])[]
  /** How many groups are known, with those that have no line. */
  readonly groups: number
  /** In how many windows some groups are not known. */
  readonly cutWindows: number
}

/** The commonest labels of a key, each with the sum of its groups' first numbers. */
export interface Choices {
  readonly top: readonly LabelCount[]
  readonly isCut: boolean
}

/** `plots` go with the table's measures, and `choices` with its keys. */
export interface Answer extends Omit<Slices, 'windows'> {
  readonly windows: readonly Omit<Dated<unknown>, 'summary'>[]
  readonly plots: readonly Plot[]
  readonly choices: readonly Choices[]
}

export interface LocaleSummary {
  readonly locale: string
  readonly installs: number
  readonly top: readonly LabelCount[]
}

export interface Addon {
  readonly id: string
  readonly name: string | null
  readonly installs: number
}

/** The views that no filter changes. */
export interface Overview {
  /** The tables whose topologies have had a ping. */
  readonly tables: readonly Outline[]
  readonly locales: Dated<readonly { locale: string; installs: number; top: readonly Addon[] }[]> | null
  readonly localeChannels: readonly string[]
  /** Among the latest profiles on any channel, or the first of them if `isSample`. */
  readonly popular: { readonly profiles: number; readonly isSample: boolean; readonly top: readonly Addon[] }
}

/** The profiles that were created in one week. */
export interface Cohort {
  readonly week: Day
  /** The most that were active in any one week, since some are first heard from after their first. */
  readonly size: number
  /** `active[n]` is how many were active n weeks later; null if that week has no data. */
  readonly active: readonly (number | null)[]
}

export interface Cohorts {
  /** The values of each dimension, the commonest first. */
  readonly choices: Readonly<Record<Dimension, readonly string[]>>
  readonly weeks: readonly Dated<{ readonly profiles: number; readonly hours: number }>[]
  readonly cohorts: readonly Cohort[]
}

export interface ListedFile {
  readonly path: string
  readonly rows: number
  readonly bytes: number
  readonly revision: number
  readonly final: boolean
}

export interface FileList {
  /** `latest` is the newest few of an output's `count` files. */
  readonly outputs: readonly { name: string; count: number; bytes: number; latest: readonly ListedFile[] }[]
}

export interface Totals extends Counts {
  readonly rejectedBy: Readonly<Record<string, number>>
  /** In a service's status: by type and application, since this process started. */
  readonly ignoredBy?: Readonly<Record<string, number>>
}

export interface OpenWindow {
  readonly topology: string
  readonly window: string
  readonly closesAt: string
}

/** The answer of /api/status. */
export interface Status extends Totals {
  readonly ready: boolean
  readonly watermark: string | null
  readonly heldBackBy: string | null
  readonly lagRecords: number
  readonly lagSeconds: number
  readonly restore: { readonly done: number; readonly total: number } | null
  readonly stateBytes: number
  readonly problems: readonly string[]
  readonly problemKinds: readonly string[]
  readonly lostBy: Readonly<Record<string, number>>
  /** By HTTP status, since this process started. */
  readonly refusedUploads: Readonly<Record<string, number>>
  readonly openWindows: readonly OpenWindow[]
}

export interface DeadLetter {
  readonly reason: string
  readonly origin: string
  readonly preview: string
}

/** All that report.html holds. */
export interface ReportData {
  readonly totals: Totals
  readonly overview: Overview
  readonly weeks: readonly Dated<ChurnSummary>[]
  /** They go with the overview's tables. */
  readonly slices: readonly Slices[]
  readonly files: FileList
}
