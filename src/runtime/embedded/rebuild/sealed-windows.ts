// No fold or sink task of the state touches a sealed window, so what a topology lacks there comes from the rebuild's store.

import type { Window } from '../../../api/period.js'
import type { Output, Topology } from '../../../api/topology.js'
import type { Coverage } from '../../../engine/coverage.js'
import { firstLiveWindow } from '../../../engine/expiry.js'
import { firstKeptWindow } from '../../../engine/history.js'
import { groupKey, windowRange } from '../../../engine/keys.js'
import { NOTHING_SEALED, type Sealing } from '../../../engine/reopening.js'
import type { TableSource } from '../../../engine/tables.js'
import type { Destination } from '../../../sinks/destination.js'
import { Inventory } from '../../../sinks/inventory.js'
import { type Ledger, recordKey, type WindowRecord } from '../../../sinks/ledger.js'
import type { Entry, StoreReader } from '../../../state/store.js'
import { Problems } from '../../../tasks/problems.js'
import { SinkTask } from '../../../tasks/sink-task.js'
import { mapAtOnce } from '../../../util/concurrency.js'

interface SealedWindows {
  readonly topology: Topology
  /** The state's. */
  readonly seal: Sealing
  /** The rebuild's. */
  readonly tables: TableSource
  readonly coverage: Coverage
}

/** The groups that the state's `--history` would have kept. */
export async function* sealedGroups(store: StoreReader, topology: Topology, seal: Sealing): AsyncIterable<Entry[]> {
  const firstLive = firstLiveWindow(topology, seal.sealedThrough)
  for (const table of topology.tables.filter(({ kind }) => kind === 'group')) {
    const first = firstKeptWindow(topology, seal, [table])
    if (first < firstLive) yield* store.scan(windowRange(groupKey(table.name), first, firstLive))
  }
}

/** The names of the windows of which the destination has a file. */
async function windowsIn(destination: Destination, { name }: Output): Promise<Set<string>> {
  const manifest = await new Inventory(destination).readManifest()
  const listed = typeof manifest === 'string' ? [] : manifest.files.filter(({ output }) => output === name)
  const found = await mapAtOnce(listed, 8, ({ path }) => destination.stat(path))
  return new Set(listed.flatMap(({ window }, at) => (found[at] ? window : [])))
}

/** Writes those that the destination lacks, and replaces none. Gives their number. */
export async function writeSealedFiles(
  { topology, seal: { sealedThrough }, tables, coverage }: SealedWindows,
  destination: Destination,
): Promise<number> {
  const problems = new Problems(() => {})
  let written = 0
  for (const output of topology.outputs ?? []) {
    const { period } = output
    const present = await windowsIn(destination, output)
    const isWanted = (window: Window): boolean =>
      period.closeOf(window) <= sealedThrough && !present.has(period.nameOf(window))
    const windows = new Map([...(await tables.windows(topology))].filter(([day]) => isWanted(period.windowOf(day))))
    if (windows.size === 0) continue
    const sink = new SinkTask({ topologies: [{ ...topology, outputs: [output] }], problems }, NOTHING_SEALED, {
      source: { windows: async () => windows, rows: (table, first, until) => tables.rows(table, first, until) },
      ledger: ledgerInMemory(),
      destinations: [destination],
    })
    const { published } = await sink.process({
      watermark: sealedThrough,
      lateBefore: sealedThrough,
      coverage,
      only: 'all',
    })
    problems.throwIfFailed()
    written += published?.outputs[0].written ?? 0
  }
  return written
}

/** The state's own sink learns of the files from the manifest. */
function ledgerInMemory(): Ledger {
  const records = new Map<string, WindowRecord>()
  return {
    load: async () => [...records.values()],
    async save(saved): Promise<void> {
      for (const record of saved) records.set(recordKey(record), record)
    },
  }
}
