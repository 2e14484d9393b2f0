import type { Window } from '../../../api/period.js'
import { DELETION_REQUEST, type PingHeader } from '../../../api/ping.js'
import { type Day, MICROS_PER_DAY } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import { type Reading, timesNeededBy } from '../../../engine/coverage.js'

/** The submission days that a replay counts. Both ends are included, and either may be open. */
export class DayRange {
  readonly start: number
  readonly #end: number

  constructor(from: Day = Number.NEGATIVE_INFINITY, to: Day = Number.POSITIVE_INFINITY) {
    this.start = from * MICROS_PER_DAY
    this.#end = (to + 1) * MICROS_PER_DAY
  }

  /** A deletion request counts whenever it was made. */
  admits({ type, submitted }: PingHeader): boolean {
    return (submitted >= this.start && submitted < this.#end) || type === DELETION_REQUEST
  }

  /** Whether the range holds every day on which a ping for this window could be submitted. */
  covers(topology: Topology, reading: Reading, window: Window): boolean {
    const { from, until } = timesNeededBy(topology, reading, window)
    return from >= this.start && until <= this.#end
  }
}
