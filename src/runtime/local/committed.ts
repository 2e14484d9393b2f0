import { addTallies, EMPTY_TALLY, type Tally } from '../../engine/counts.js'
import { describeFault, type FoldOutcome } from '../../engine/fold-outcome.js'

/** What one commit counted, or several. */
export interface Committed {
  readonly tally: Tally
  readonly faultCount: number
  /** The first few mistakes of topologies, described. */
  readonly faults: readonly string[]
}

export const NOTHING_COMMITTED: Committed = { tally: EMPTY_TALLY, faultCount: 0, faults: [] }

export function committedBy({ accepted, duplicates, ignored, faultCount, faults }: FoldOutcome): Committed {
  return { tally: { accepted, duplicates, ignored, rejected: {} }, faultCount, faults: faults.map(describeFault) }
}

export function addCommitted(earlier: Committed, later: Committed): Committed {
  return {
    tally: addTallies(earlier.tally, later.tally),
    faultCount: earlier.faultCount + later.faultCount,
    faults: earlier.faults.length > 0 ? earlier.faults : later.faults,
  }
}

/** The faults that are described, and a line for the rest. */
export function faultLines({ faults, faultCount }: Committed): string[] {
  const more = faultCount - faults.length
  return more > 0 ? [...faults, `topologies failed ${more} more times`] : [...faults]
}
