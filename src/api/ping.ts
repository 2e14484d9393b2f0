import type { Fields, ValuesOf } from './fields.js'

/** A kind of ping that a topology reads. */
export interface PingKind {
  /** Such as `main` or `baseline`. Underscores in a ping's type count as hyphens. */
  readonly type: string
  /** `application.name`, or for a Glean ping the application id or the namespace in its URI. Any, if absent. */
  readonly app?: string
  /** Without `app`, the one application whose pings are not read. */
  readonly exceptApp?: string
  /** `telemetry` unless given. */
  readonly format?: 'telemetry' | 'glean'
}

export const DELETION_REQUEST = 'deletion-request'
/** The type given to a line of Mozilla's 2014 dumps, which names none. */
export const DUMP_2014 = 'dump-2014'

export const hyphenated = (name: string): string => name.replaceAll('_', '-')

/** The namespace that Glean's SDKs make of an application id. */
export const namespaceOf = (app: string): string => app.toLowerCase().replace(/[^a-z0-9]+/g, '-')

/** Starts the client id of a ping that has none, and its document id follows. */
export const NO_CLIENT = 'no-client:'

export interface PingHeader {
  readonly type: string
  /** `application.name`, or for a Glean ping its namespace. */
  readonly app: string | null
  readonly clientId: string
  readonly documentId: string
  /** The submission time, in microseconds since 1970. */
  readonly submitted: number
}

/** A ping as one topology sees it: the header, and the fields that it asked for. It survives a trip through JSON. */
export type Ping<F extends Fields = Fields> = Omit<PingHeader, 'app' extends keyof F ? 'app' : never> & {
  /** The submission day, in days since 1970. */
  readonly day: number
  readonly country: string | null
} & ValuesOf<F>
