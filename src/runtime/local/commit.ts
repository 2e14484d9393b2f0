import type { Window } from '../../api/period.js'
import type { ClientTable, Table } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { firstLiveWindow } from '../../engine/expiry.js'
import type { FoldOutcome } from '../../engine/fold-outcome.js'
import { windowPart } from '../../engine/layout.js'
import type { ClientRecord, GroupRecord } from '../../engine/records.js'
import { type RollUpOutput, rollUp } from '../../engine/roll-up-task.js'
import type { FoldOutput } from '../../engine/sheet-writer.js'
import { extended } from '../../state/keys.js'
import type { ChangeWriter, StoreReader } from '../../state/store.js'
import { recordKey, stampsKey } from './layout.js'
import type { Progress } from './progress.js'
import { filedClientTables, stampCodec } from './stored-tables.js'

/** Records come by client and are stored by window. RocksDB need not search for a key that follows the last. */
const RECORDS_THAT_WAIT = 1024

interface CommittedState {
  readonly store: StoreReader
  readonly topologies: readonly Topology[]
  readonly progress: Progress
}

/** Hands a fold's output straight to the roll-up, and puts what both make in one batch. */
export class Commit implements FoldOutput, RollUpOutput {
  readonly changes: ChangeWriter
  readonly published: ReadonlySet<ClientTable>
  readonly #state: CommittedState
  readonly #changedWindows: Map<Table, Set<Window>>
  readonly #waiting = new Map<Window, ClientRecord[]>()
  #waitingCount = 0

  constructor(state: CommittedState, changes: ChangeWriter) {
    const { topologies } = state
    this.changes = changes
    this.published = filedClientTables(topologies)
    this.#state = state
    this.#changedWindows = new Map(topologies.flatMap(({ tables }) => tables.map((table) => [table, new Set()])))
  }

  publish(record: ClientRecord | GroupRecord): void {
    this.#changedWindows.get(record.table)?.add(record.window)
    if ('sums' in record) return
    const neighbours = this.#waiting.get(record.window)
    if (neighbours) neighbours.push(record)
    else this.#waiting.set(record.window, [record])
    if (++this.#waitingCount === RECORDS_THAT_WAIT) this.#fileRecords()
  }

  /** Rolls the deltas up, and stamps the windows whose files may have changed. */
  async finish({ deltas, touched }: FoldOutcome): Promise<void> {
    this.#fileRecords()
    const { store, topologies, progress } = this.#state
    const { sealedThrough, commits } = progress
    const frontiers = new Map(
      [...touched].map(([name, windows]) => [name, [...windows].reduce((a, b) => Math.max(a, b))]),
    )
    await rollUp(store, topologies, { deltas, frontiers, sealedThrough }, this)

    const stamp = stampCodec.encode({ commit: commits + 1 })
    for (const topology of topologies) {
      const firstLive = firstLiveWindow(topology, sealedThrough)
      const sources = [touched.get(topology.name), ...topology.tables.map((table) => this.#changedWindows.get(table))]
      for (const window of new Set(sources.flatMap((windows) => [...(windows ?? [])]))) {
        if (window >= firstLive) this.changes.put(extended(stampsKey(topology.name), windowPart(window)), stamp)
      }
    }
  }

  #fileRecords(): void {
    for (const records of this.#waiting.values()) {
      for (const record of records) {
        if (record.value) this.changes.put(recordKey(record), record.value)
        else this.changes.remove(recordKey(record))
      }
    }
    this.#waiting.clear()
    this.#waitingCount = 0
  }
}
