// The keys and values of the built-in tables' topics. The values follow schemas/TABLE.avsc.

/** An Avro long is a bigint beyond 2^53. */
type Long = number | bigint

/** `START-END`, each `YYYYMMDD`. */
type OfWeek = { week: string }
/** `YYYYMMDD`. */
type OfDay = { day: string }
type OfClient = { client_id: string }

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
}

/** A key's new value. Null says that the row is gone. */
export interface TableRecord<Key = Record<string, string>, Value = unknown> {
  readonly key: Key
  readonly value: Value | null
}
