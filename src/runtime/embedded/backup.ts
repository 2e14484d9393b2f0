// A store that is opened to be read stands at one commit, and needs no lock. That commit says which pings of the shuffle
// log and of the spool it lacks.

import { createReadStream, existsSync } from 'node:fs'
import { copyFile, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Window } from '../../api/period.js'
import type { DecodedPing } from '../../decode/decoded-ping.js'
import { METADATA_KEY, versionsKey, windowOfPart } from '../../engine/keys.js'
import { type StateMetadata, storedMetadata } from '../../engine/metadata.js'
import { ALL_PARCELS, type Parcel, parcelOf, parcelsIn } from '../../engine/parcels.js'
import { RunsReader, type SortedRuns } from '../../engine/sorted-runs.js'
import { LEDGER_KEY, StoreLedger } from '../../sinks/ledger.js'
import { isDamaged } from '../../sources/spool/spool-checks.js'
import { dayOfSpoolFile, SPOOL_FOLDER } from '../../sources/spool/spool-folder.js'
import { linesIn, NEWLINE } from '../../sources/spool/spool-lines.js'
import { type KeyRange, partsOf, under } from '../../state/keys.js'
import type { Entry, StoreReader } from '../../state/store.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { compareText } from '../../util/text.js'
import { lastingRecords, type Snapshot, type SnapshotHead } from '../common/snapshot.js'
import { DRIFTED_KEY, PROGRESS_KEY, positionKey, SHUFFLE_LOG_KEY } from './keys.js'
import { readState, type StateSnapshot } from './read-state.js'
import { ShuffleLog, shuffleLogPath } from './shuffle-log.js'
import { SPOOL_SOURCE, storedPosition } from './spool-source.js'

const PINGS_IN_A_PARCEL = 20_000
const SPOOL_CHUNK_BYTES = 1 << 20
/** What is elsewhere in a snapshot, or tells of this folder alone. */
const LEFT_OUT: readonly KeyRange[] = [
  ...[METADATA_KEY, PROGRESS_KEY, LEDGER_KEY, SHUFFLE_LOG_KEY, positionKey(SPOOL_SOURCE), DRIFTED_KEY].map(under),
  ALL_PARCELS,
].sort((a, b) => compareText(a.from, b.from))

async function* entriesOf(store: StoreReader): AsyncGenerator<Entry[]> {
  let from = '\u0001'
  for (const range of LEFT_OUT) {
    yield* store.scan({ from, until: range.from })
    from = range.until
  }
  yield* store.scan({ from, until: '\u{10ffff}' })
}

async function windowsIn(store: StoreReader, { topologies }: StateMetadata): Promise<SnapshotHead['windows']> {
  const windows: Record<string, Window[]> = Object.fromEntries(topologies.map(({ name }) => [name, []]))
  for (const { name } of topologies) {
    for await (const keys of store.scanKeys(under(versionsKey(name))))
      windows[name].push(...keys.map((key) => windowOfPart(partsOf(key)[2])))
  }
  return windows
}

/** A run at a time, so that a parcel needs the strings of only one. */
function* unfoldedIn(log: SortedRuns): Generator<Parcel> {
  const [unfolded] = new RunsReader(log, []).shares(1, 1)
  for (const [at, run] of log.runs.entries()) {
    const rest = { ...log, runs: [{ ...run, start: unfolded.position[at] }], folded: 0 }
    const pings: DecodedPing[] = []
    for (const own of new RunsReader(rest, []).unfolded(PINGS_IN_A_PARCEL)) {
      if (pings.push(...own) >= PINGS_IN_A_PARCEL) yield parcelOf(log.layout, pings.splice(0))
    }
    if (pings.length > 0) yield parcelOf(log.layout, pings)
  }
}

/** From a copy, since a job that is running removes its log once that is folded. */
async function* parcelsOf(folder: string, store: StoreReader, scratch: string): AsyncGenerator<Parcel> {
  yield* parcelsIn(store)
  const log = await ShuffleLog.leftIn(scratch, store, [])
  if (log.size === 0) return
  try {
    await copyFile(shuffleLogPath(folder), shuffleLogPath(scratch))
    yield* unfoldedIn(log.checkedRuns())
  } catch (cause) {
    const why = causeOf((cause as Error).cause ?? cause).split(';')[0]
    const advice = 'if a run has folded it meanwhile, back up again'
    throw new PingmillError(`cannot copy ${shuffleLogPath(folder)} to ${scratch}: ${why}; ${advice}`, { cause })
  } finally {
    log.close()
  }
}

async function* unreadUploads(folder: string, store: StoreReader): AsyncGenerator<Entry[]> {
  const spool = join(folder, SPOOL_FOLDER)
  const position = await storedPosition(store)
  for (const name of existsSync(spool) ? (await readdir(spool)).sort() : []) {
    const day = dayOfSpoolFile(name)
    if (day === null || day < (position?.day ?? day)) continue
    const start = day === position?.day ? position.offset : 0
    // What follows the last newline is still being written, or was never acknowledged.
    let rest = Buffer.alloc(0)
    for await (const chunk of createReadStream(join(spool, name), { start, highWaterMark: SPOOL_CHUNK_BYTES })) {
      const bytes = Buffer.concat([rest, chunk])
      const lines = bytes.subarray(0, bytes.lastIndexOf(NEWLINE) + 1)
      rest = bytes.subarray(lines.length)
      if (linesIn(lines).some(isDamaged))
        throw new PingmillError(`${join(spool, name)} has a damaged line; let "pingmill serve" reject it first`)
      if (lines.length > 0) yield [[name, lines]]
    }
  }
}

async function headOf({ store, progress, control, wasServed }: StateSnapshot): Promise<SnapshotHead> {
  const { accepted, duplicates, ignored, rejected, commits, ...rest } = progress
  const metadata = (await storedMetadata(store)) ?? { topologies: [] }
  return {
    takenAt: Date.now(),
    origin: wasServed ? 'service' : 'job',
    checkpoint: { ...rest, tally: { accepted, duplicates, ignored, rejected } },
    commits,
    metadata,
    windows: await windowsIn(store, metadata),
    ledger: await new StoreLedger(store).load(),
    control: lastingRecords(control),
  }
}

/** Lends `use` a snapshot of an embedded state, which may be in use. `scratch` is an empty folder. */
export function withSnapshotOfState<Result>(
  folder: string,
  scratch: string,
  use: (snapshot: Snapshot) => Promise<Result>,
): Promise<Result> {
  return readState(folder, [], async (state) =>
    use({
      head: await headOf(state),
      entries: entriesOf(state.store),
      parcels: parcelsOf(folder, state.store, scratch),
      uploads: unreadUploads(folder, state.store),
    }),
  )
}
