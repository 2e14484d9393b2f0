import type { WindowState } from './carry-over.js'
import type { Deltas } from './contributions.js'
import { replaceContributions } from './contributions.js'
import type { EntryAddress, StateEntry } from './state-entry.js'
import { encodeEntry } from './state-entry.js'
import type { EncodedRow, TableWriter } from './tables.js'
import { encodeRow, isComputed, recordOf } from './tables.js'

/** The one way that a client's state changes: with it go the deltas and rows that follow from the change. */
export class StateWriter {
  readonly deltas: Deltas = new Map()
  readonly #changes: TableWriter

  constructor(changes: TableWriter) {
    this.#changes = changes
  }

  /** `changed` are the states whose rows to publish. Gives the entry's bytes. If the topology throws, nothing has been written. */
  save(
    { topology, key, owner }: EntryAddress,
    before: StateEntry | undefined,
    states: readonly WindowState[],
    changed: readonly WindowState[],
  ): Buffer {
    const changes = this.#changes
    const { bytes, emitted } = encodeEntry(topology, states, before?.unread)
    if (bytes.length + key.length > changes.maxRowBytes)
      throw new RangeError(
        `its state of ${bytes.length} bytes is too large; raise max.message.bytes of pingmill's topics`,
      )
    const rows: EncodedRow[] = []
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !isComputed(changes, topology, table)) continue
      for (const own of table.carried ? states.slice(-1) : changed) {
        const value = encodeRow(changes, topology, table, () => recordOf(topology, table, states, own))
        if ((value || before) && changes.published.has(table))
          rows.push({ table, window: own.window, key: owner, value })
      }
    }

    changes.put(key, bytes)
    replaceContributions(this.deltas, before?.emitted ?? [], emitted)
    for (const row of rows) changes.publish(row)
    return bytes
  }

  /** Runs none of the topology's code, so that no mistake in it can be in the way of a deletion. */
  remove(address: EntryAddress, entry: StateEntry): void {
    this.#changes.remove(address.key)
    replaceContributions(this.deltas, entry.emitted, [])
    this.tombstone(address, entry.states, { carriedToo: true })
  }

  /** Takes back the rows of states that an entry no longer holds. */
  tombstone(
    { topology, owner }: EntryAddress,
    states: readonly WindowState[],
    { carriedToo }: { carriedToo: boolean },
  ): void {
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !this.#changes.published.has(table) || (table.carried && !carriedToo)) continue
      for (const { window } of table.carried ? states.slice(-1) : states) {
        this.#changes.publish({ table, window, key: owner, value: null })
      }
    }
  }
}
