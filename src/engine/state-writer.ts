import type { ClientTable } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import type { WindowState } from './carry-over.js'
import { type Deltas, replaceContributions } from './contributions.js'
import { settledKey } from './keys.js'
import { type EntryAddress, type EntryBytes, encodeEntry, type StateEntry } from './state-entry.js'
import { slipInState } from './state-slips.js'
import { type EncodedRow, encodeRow, isComputed, recordOf, type TableWriter, valueCodec } from './tables.js'

/** An entry's rows in the carried tables, as they have been published. */
export type StandingRows = ReadonlyMap<ClientTable<unknown>, Buffer>

const NO_ROWS: StandingRows = new Map()

function isSame(a: Buffer | null | undefined, b: Buffer | undefined): boolean {
  return a && b ? a.equals(b) : a === b
}

/** The one way that a client's state changes: with it go the deltas and rows that follow from the change. */
export class StateWriter {
  readonly deltas: Deltas = new Map()
  readonly #changes: TableWriter

  constructor(changes: TableWriter) {
    this.#changes = changes
  }

  /** A carried row outlasts most changes of its state. Ask before the fold, which may change the states in place. */
  standingRows(topology: Topology, { states }: StateEntry): StandingRows {
    if (!topology.carryOver) return NO_ROWS
    const rows = new Map<ClientTable<unknown>, Buffer>()
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !table.carried || !this.#changes.published.has(table)) continue
      try {
        rows.set(table, valueCodec(table).encode(recordOf(topology, table, states, states[states.length - 1])))
      } catch {
        // There was no row, or a faulty one that was left out.
      }
    }
    return rows
  }

  /**
   * `changed` are the states whose rows to publish. With `standing`, what has stayed the same is not written again.
   * If the topology throws, nothing has been written.
   */
  save(
    { topology, key, owner }: EntryAddress,
    before: StateEntry | undefined,
    states: readonly WindowState[],
    changed: readonly WindowState[],
    standing?: StandingRows,
  ): EntryBytes {
    const changes = this.#changes
    const { stored, emitted } = encodeEntry(topology, states, before?.stored)
    const { bytes, settled } = stored
    const keepsSettled = isSame(settled, before?.stored.settled)
    if (standing && keepsSettled && isSame(bytes, before?.stored.bytes)) return stored
    const size = Math.max(bytes.length, settled?.length ?? 0)
    if (size + key.length > changes.maxRowBytes)
      throw new RangeError(`its state of ${size} bytes is too large; raise max.message.bytes of pingmill's topics`)
    for (const { state } of topology.builtIn ? [] : changed) {
      const slip = slipInState(topology, state)
      if (slip) changes.mistakes.slips.add(slip)
    }
    const rows: EncodedRow[] = []
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !isComputed(changes, topology, table)) continue
      for (const own of table.carried ? states.slice(-1) : changed) {
        const value = encodeRow(changes, topology, table, () => recordOf(topology, table, states, own))
        if ((value || before) && changes.published.has(table) && !isSame(value, standing?.get(table)))
          rows.push({ table, window: own.window, key: owner, value })
      }
    }

    changes.put(key, bytes)
    if (!keepsSettled && settled) changes.put(settledKey(key), settled)
    else if (!keepsSettled) changes.remove(settledKey(key))
    replaceContributions(this.deltas, before?.emitted ?? [], emitted)
    for (const row of rows) changes.publish(row)
    return stored
  }

  /** Runs none of the topology's code, so that no mistake in it can be in the way of a deletion. */
  remove(address: EntryAddress, entry: StateEntry): void {
    this.#changes.remove(address.key)
    if (entry.stored.settled) this.#changes.remove(settledKey(address.key))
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
