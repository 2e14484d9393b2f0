import type { InputBatch } from './runtime.js'

export interface Gathered {
  readonly batches: readonly InputBatch[]
  /** Whether it has too many pings to be folded in one commit, so that they should go by way of the shuffle log. */
  readonly isLarge: boolean
}

const MOST_RECORDS = 100_000
const MOST_BYTES_HELD = 48 << 20
/** Bounds the reading that a crash can undo when pings are large or slow to come. */
const MOST_MILLIS = 5000
/** Each ping may rewrite a client's state, whose size is not known yet. */
const MOST_FOLDED_AT_ONCE = 4000
/** Few enough to be folded at once, so that the fold's code is compiled while the threads still decode. */
const FIRST_RECORDS = 3500

function empty(): { batches: InputBatch[]; records: number; held: number; began: number } {
  return { batches: [], records: 0, held: 0, began: performance.now() }
}

/** Gathers batches into commits. */
export async function* commitsOf(
  batches: AsyncIterable<InputBatch>,
  mostRecords: number = MOST_RECORDS,
): AsyncIterable<Gathered> {
  let commit = empty()
  let wanted = Math.min(FIRST_RECORDS, mostRecords)
  const gathered = (): Gathered => ({
    batches: commit.batches,
    isLarge: commit.records >= Math.min(MOST_FOLDED_AT_ONCE, mostRecords),
  })
  for await (const batch of batches) {
    commit.batches.push(batch)
    commit.records += batch.pings.length + batch.rejected.length
    commit.held += batch.heldBytes
    const hasRoom = commit.records < wanted && commit.held < MOST_BYTES_HELD
    if (hasRoom && performance.now() - commit.began < MOST_MILLIS) continue

    yield gathered()
    // The consumer still holds the list.
    commit.batches.length = 0
    commit = empty()
    wanted = mostRecords
  }
  if (commit.batches.length > 0) yield gathered()
}
