import type { Source } from '../../../topologies/source.js'
import type { Day } from '../../api/time.js'

export interface CorpusSettings {
  readonly clients: number
  /** How many days the clients browse for. Late uploads arrive for up to 18 more. */
  readonly days: number
  readonly firstDay: Day
  readonly seed: number
  /** A `slim` ping holds little more than the tables read; a `full` main ping is as bulky as a real one. */
  readonly size: 'slim' | 'full'
  /** Adds wrong types, missing fields, broken lines and deletion requests. */
  readonly dirty: boolean
  /** `legacy` unless given. */
  readonly source?: Source
  /**
   * Brings the corpus up to this day, on which nothing has been submitted yet: Firefox has gone on being released, its
   * main pings say how much it was used, and Android sends Glean pings.
   */
  readonly today?: Day
}

export const DEFAULT_SETTINGS: CorpusSettings = {
  clients: 2000,
  days: 35,
  /** Sunday 2017-01-01. */
  firstDay: 17_167,
  seed: 1,
  size: 'slim',
  dirty: false,
}

/** The key, after the seed, that keeps each use of randomness apart from the others. */
export const STREAM = { life: 1, client: 2, schedule: 3, ping: 4, upload: 5, bulk: 6, engagement: 7, glean: 8 } as const
