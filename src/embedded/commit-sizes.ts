import type { InputBatch } from './embedded-engine.js'

/** A batch that says how much memory it holds. */
export type SizedBatch = InputBatch & { readonly heldBytes?: number }

const MOST_RECORDS = 250_000
/** Small, since how much a record writes is not known yet, and so that folding starts early. */
const FIRST_RECORDS = 4000
/** RocksDB holds what a commit writes three times over: as a batch, in a write buffer, and in the one before it. */
const MOST_BYTES_WRITTEN = 112 << 20
const MOST_BYTES_HELD = 176 << 20
/** Bounds the reading that a crash can undo when pings are large or slow to come. */
const MOST_MILLIS = 5000

function empty(): { batches: SizedBatch[]; records: number; held: number; began: number } {
  return { batches: [], records: 0, held: 0, began: performance.now() }
}

/**
 * Gathers batches into commits. A client's state is read and written once a commit, so they are as large as memory
 * allows, going by how much the last one wrote for each record.
 */
export async function* commitsOf(
  batches: AsyncIterable<SizedBatch>,
  store: { readonly bytesWritten: number },
  mostRecords: number = MOST_RECORDS,
): AsyncIterable<InputBatch[]> {
  let commit = empty()
  let wanted = Math.min(FIRST_RECORDS, mostRecords)
  for await (const batch of batches) {
    commit.batches.push(batch)
    commit.records += batch.pings.length + batch.rejected.length
    commit.held += batch.heldBytes ?? batch.rejected.reduce((sum, { bytes }) => sum + bytes.length, 0)
    const hasRoom = commit.records < wanted && commit.held < MOST_BYTES_HELD
    const isRecent = performance.now() - commit.began < MOST_MILLIS
    if (hasRoom && isRecent) continue

    const before = store.bytesWritten
    yield commit.batches
    if (commit.records > 0)
      wanted = Math.min(mostRecords, (commit.records * MOST_BYTES_WRITTEN) / (store.bytesWritten - before))
    // The consumer still holds the list.
    commit.batches.length = 0
    commit = empty()
  }
  if (commit.batches.length > 0) yield commit.batches
}
