// What passes between the server, the store and the page. The browser imports this file, so it needs nothing of Node.
import type { Day } from '../../api/time.js'
import type { Counts } from '../../engine/counts.js'

/** The columns of the churn table that retention and usage can be filtered by. */
export const DIMENSIONS = ['channel', 'geo', 'current_version', 'start_version'] as const
export type Dimension = (typeof DIMENSIONS)[number]
export type Filter = Partial<Record<Dimension, string>>

/** A cohort is followed for its first week and this many more. */
export const WEEKS_FOLLOWED = 12
/** Stands for the age of a profile that is no longer followed, or whose age is unknown. */
export const NOT_FOLLOWED = -1
/** A cell is an index into `values` for each dimension, then weeks since the cohort's own, profiles and seconds. */
export const CELL_LENGTH = DIMENSIONS.length + 3

export interface ChurnSummary {
  /** The distinct values of each dimension. */
  readonly values: readonly (readonly string[])[]
  /** The cells, end to end, each of `CELL_LENGTH` numbers. */
  readonly cells: readonly number[]
}

export interface Dated<Summary> {
  readonly window: Day
  readonly final: boolean
  readonly summary: Summary
}

export type LabelCount = readonly [label: string, count: number]

export interface Goals {
  readonly channel: string
  readonly clients: number
  readonly installers: number
  readonly addons: number
  readonly newClients: number
  readonly newInstallers: number
}

export interface LocaleSummary {
  readonly locale: string
  readonly installs: number
  readonly top: readonly LabelCount[]
}

export const ANDROID_FACETS = ['device', 'osversion', 'appversion'] as const
export type AndroidFacet = (typeof ANDROID_FACETS)[number]
export type AndroidSummary = { readonly clients: number } & Readonly<Record<AndroidFacet, readonly LabelCount[]>>

export interface Addon {
  readonly id: string
  readonly name: string | null
  readonly installs: number
}

/** The views that no filter changes. */
export interface Overview {
  readonly goals: readonly Dated<readonly Goals[]>[]
  readonly locales: Dated<readonly { locale: string; installs: number; top: readonly Addon[] }[]> | null
  readonly localeChannels: readonly string[]
  /** Among the latest profiles on any channel, or the first of them if `isSample`. */
  readonly popular: { readonly profiles: number; readonly isSample: boolean; readonly top: readonly Addon[] }
  /** Summed over the days, so that a client counts once on each. */
  readonly android: AndroidSummary & { readonly days: readonly Dated<number>[] }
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
  readonly files: FileList
}
