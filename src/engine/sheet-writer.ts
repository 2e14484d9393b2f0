import type { ClientKey, ClientTable } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import type { ChangeWriter } from '../state/store.js'
import type { WindowState } from './carry-over.js'
import { replaceContributions } from './contributions.js'
import type { FoldOutcome } from './fold-outcome.js'
import { type ClientRecord, valueCodec } from './records.js'
import { clientRows, type Sheet } from './sheet.js'
import { encodeSheet } from './sheet-codec.js'

/** Where a fold task puts what the transport must commit together. */
export interface FoldOutput {
  readonly changes: ChangeWriter
  /** The client tables whose records are wanted. The others are not computed. */
  readonly published: ReadonlySet<ClientTable>
  publish(record: ClientRecord): void
}

export interface SheetAddress {
  readonly topology: Topology
  readonly key: string
  readonly owner: ClientKey
}

export function ownerOf(clientId: string, documentId: string | undefined): ClientKey {
  return documentId === undefined ? { client_id: clientId } : { client_id: clientId, document_id: documentId }
}

/** The one way that a client's state changes: with it go the deltas and records that follow from the change. */
export class SheetWriter {
  readonly #output: FoldOutput
  readonly #outcome: FoldOutcome

  constructor(output: FoldOutput, outcome: FoldOutcome) {
    this.#output = output
    this.#outcome = outcome
  }

  /** `changed` are the states whose records to publish. If the topology throws, nothing has been written. */
  save(
    address: SheetAddress,
    before: Sheet | undefined,
    states: readonly WindowState[],
    changed: readonly WindowState[],
  ): void {
    const { topology, key, owner } = address
    const { bytes, emitted } = encodeSheet(topology, states, before?.unread)
    const records: ClientRecord[] = []
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !this.#output.published.has(table)) continue
      for (const { window, value } of clientRows(topology, table, owner, table.carried ? states : changed)) {
        if (value !== null) records.push({ table, window, key: owner, value: valueCodec(table).encode(value) })
        else if (before) records.push({ table, window, key: owner, value: null })
      }
    }

    this.#output.changes.put(key, bytes)
    replaceContributions(this.#outcome.deltas, before?.emitted ?? [], emitted)
    for (const record of records) this.#output.publish(record)
  }

  /** Runs none of the topology's code, so that no mistake in it can stand in the way of a deletion. */
  remove(address: SheetAddress, sheet: Sheet): void {
    this.#output.changes.remove(address.key)
    replaceContributions(this.#outcome.deltas, sheet.emitted, [])
    this.#bury(address, sheet.states, { carriedToo: true })
  }

  /** Tombstones the records of states that a sheet no longer holds. */
  forget(address: SheetAddress, states: readonly WindowState[]): void {
    this.#bury(address, states, { carriedToo: false })
  }

  #bury(
    { topology, owner }: SheetAddress,
    states: readonly WindowState[],
    { carriedToo }: { carriedToo: boolean },
  ): void {
    for (const table of topology.tables) {
      if (table.kind !== 'client' || !this.#output.published.has(table) || (table.carried && !carriedToo)) continue
      for (const { window } of table.carried ? states.slice(-1) : states) {
        this.#output.publish({ table, window, key: owner, value: null })
      }
    }
  }
}
