// What passes between the server and the page. The browser imports this file, so it needs nothing of Node.
import type { Day } from '../../api/time.js'
import type { Counts } from '../../engine/counts.js'

/** The columns of the churn table that usage can be filtered by. */
export const DIMENSIONS = ['channel', 'geo', 'current_version'] as const
export type Dimension = (typeof DIMENSIONS)[number]
export type Filter = Partial<Record<Dimension, string>>

/** A filter lists this many of a key's values at most. */
export const CHOICES_SHOWN = 200

/** A cohort is followed for its first week and this many more. */
export const WEEKS_FOLLOWED = 12
/** A cell is an index into `values` for each dimension, then profiles and seconds. */
export const CELL_LENGTH = DIMENSIONS.length + 2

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
  /**
   * In a table whose rows look back: how many windows up to this one lack no pings, and the standing of a figure that
   * needs no more than those.
   */
  readonly intact?: { readonly windows: number; readonly standing: Standing }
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
  /** How many windows' pings it needs, its own included, if that is not the table's `reach`. */
  readonly reach?: number
}

/** What the page knows of a table before it has any rows. */
export interface Outline {
  readonly name: string
  readonly about: string
  readonly builtIn: boolean
  /** The length of a window. Null for a table with one row for each client. */
  readonly days: number | null
  readonly keys: readonly string[]
  /** The key that names the application. No figure is combined over it. */
  readonly scope?: string | undefined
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
  /** The standing of this measure in each window. */
  readonly standings: readonly Standing[]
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
  /** The applications that any usage table has, the largest first. */
  readonly apps: Choices
}

/** The clients of a cohort that were seen in one week. */
export interface Return {
  readonly retained: number
  readonly standing: Standing
}

/** The new clients that were first seen in one week. */
export interface Cohort {
  readonly week: Day
  readonly size: number
  /** `weeks[n]` is n weeks later; null if that is not known. */
  readonly weeks: readonly (Return | null)[]
}

/** `choices` go with the table's keys. */
export interface Cohorts extends Pick<Answer, 'choices' | 'notes'> {
  readonly cohorts: readonly Cohort[]
  /** Whether some figures are missing for lack of room. */
  readonly isCut: boolean
}

export interface WeeklyUsage {
  /** The values of each dimension, the commonest first. */
  readonly choices: Readonly<Record<Dimension, readonly string[]>>
  readonly weeks: readonly Dated<{ readonly profiles: number; readonly hours: number }>[]
}

export interface UsedAddon {
  readonly id: string
  readonly name: string
  /** Null if it is among those that the day had no room for. */
  readonly users: number | null
}

/** An add-on's mean daily users, lately and a week before. */
export interface Move extends Omit<UsedAddon, 'users'> {
  readonly before: number
  readonly after: number
}

/** The add-ons of the latest days. */
export interface Directory {
  /** The day whose users `addons` has. */
  readonly day: Omit<Dated<unknown>, 'summary'> | null
  /** The most used first. */
  readonly addons: readonly UsedAddon[]
  /** Whether the least used are missing. */
  readonly isCut: boolean
  /** The days that are set against those a week before them. */
  readonly compared: readonly Day[]
  readonly rising: readonly Move[]
  readonly falling: readonly Move[]
}

/** A directory with the first few of the add-ons that match. */
export interface Matches extends Directory {
  readonly matches: number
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
  readonly directory: Directory
  /** They go with the overview's tables. */
  readonly slices: readonly Slices[]
  readonly files: FileList
}
