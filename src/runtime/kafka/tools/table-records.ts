// What a subscriber asks for and is given.

import type { KafkaAccess } from '../../../kafka-client/connection.js'

/** An Avro long is a bigint beyond 2^53. */
type Long = number | bigint

/** `START-END`, each `YYYYMMDD`. */
type OfWeek = { week: string }
/** `YYYYMMDD`. */
type OfDay = { day: string }
type OfClient = { client_id: string }
type Segment = { app: string; channel: string; country: string }

type Cohort = {
  channel: string
  geo: string
  is_funnelcake: string
  acquisition_period: string
  start_version: string
  sync_usage: string
  current_version: string
  current_week: string
  is_active: string
}

export interface BuiltInTables {
  churn: { key: OfWeek & Cohort; value: { n_profiles: number; usage_hours: number; sum_squared_usage_hours: number } }
  'locale-addons': { key: OfWeek & { locale: string; addon_id: string }; value: { installs: number } }
  'reporting-clients': { key: OfWeek; value: { n_clients: number } }
  'addon-okrs': {
    key: OfDay & { normalized_channel: string }
    value: {
      n_clients: number
      n_self_install_clients: number
      addons_per_profile: number
      n_new_clients: number
      n_new_self_install_clients: number
      n_custom_theme_clients: number
    }
  }
  'client-weeks': { key: OfClient & OfWeek; value: Cohort & { seconds: number } }
  'client-profiles': {
    key: OfClient
    value: {
      channel: string | null
      locale: string | null
      addons: { id: string; name: string | null; foreign_install: boolean }[]
    }
  }
  'addon-aggregates': {
    key: OfClient & OfDay
    value: {
      rows: {
        normalized_channel: string
        foreign_install: boolean
        count: number
        user_type: number
        profile_creation_date: Long | null
        min_install_day: number | null
        has_custom_theme: number
      }[]
    }
  }
  'android-clients': {
    key: OfClient & OfDay & { document_id: string }
    /** The three dates are microseconds since 1970. */
    value: {
      channel: string
      clientid: string
      profiledate: Long | null
      submissiondate: Long
      creationdate: Long | null
      appversion: string | null
      osversion: number | null
      locale: string | null
      defaultsearch: string | null
      device: string | null
      arch: string
      fennecActivityStreamTopsitesLoaderTimeMs: number[] | null
      fennecTopsitesLoaderTimeMs: number[] | null
    }
  }
  'active-users': {
    key: OfDay & Segment & { version: string }
    value: Record<'daily_users' | 'weekly_users' | 'monthly_users' | 'dau' | 'wau' | 'mau' | 'new_profiles', number>
  }
  retention: {
    key: OfWeek & Segment & { cohort_week: string; weeks_since: string }
    value: { cohort_size: number; retained: number }
  }
  'addon-usage': { key: OfDay & { addon_id: string; version: string }; value: { name: string; n_clients: number } }
  events: {
    key: OfDay & { app: string; category: string; name: string }
    value: { n_events: number; n_clients: number }
  }
}

export type WindowKey = { table: string; window: string }

/** Where one window of a table stands. */
export interface WindowStatus {
  /** It has closed. A correction may still follow, until it is sealed. */
  readonly final: boolean
  /** It is final, the input covers all that it needs, and none of its pings were lost. */
  readonly complete: boolean
  readonly sealed: boolean
  /** Its rows are no longer kept. */
  readonly expired: boolean
  /** 0 while it is open, 1 when it closes, and one more for each correction. */
  readonly revision: number
  /** Names the revision's rows, even if the count of revisions starts again. */
  readonly stamp: string
  /** For each partition of the table's topic, an offset before which all of the revision's records lie. */
  readonly offsets: readonly number[]
}

export interface SubscribeOptions extends KafkaAccess {
  /** `pingmill` unless given. */
  readonly appId?: string
  /** Is asked only about a schema that the application's catalog lacks. */
  readonly registry?: string
  /** A bearer token for the registry. */
  readonly registryToken?: string
  /** End at the end that the topic has when reading starts. */
  readonly untilCaughtUp?: boolean
  /** Give all of a window's rows when it has closed, and again after each correction. */
  readonly final?: boolean
  /** The `position` of the last record that was dealt with, or '' to start. Without it, records have no position. */
  readonly after?: string
  /** With `final`, is told of a window that expired before it could be given. Without it, the process gets a warning. */
  readonly onMissed?: (message: string) => void
  /** Ends the iteration, without an error. */
  readonly signal?: AbortSignal
}

/** A key's new value. Null says that the row is gone. */
export interface TableRecord<Key = Record<string, string>, Value = unknown> {
  readonly key: Key
  readonly value: Value | null
  /** The row was right, and is gone only because its time is up. */
  readonly expired?: true
  /** With `after`. */
  readonly position?: string
  /** With `final`: that of the row's window. */
  readonly revision?: number
  /** With `final`: whether this record ends that revision. */
  readonly last?: boolean
}
