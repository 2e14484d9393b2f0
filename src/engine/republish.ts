import type { Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { under } from '../state/keys.js'
import type { Entry, StoreReader } from '../state/store.js'
import { ALL_CLIENTS, groupIdOfKey, groupKey, splitGroupId } from './keys.js'
import { openEntry, type StoredKey, storedClients } from './stored-client.js'
import { decodeGroup } from './stored-group.js'
import { encodeRow, groupKeyOf, groupValue, recordOf, type TableWriter } from './tables.js'

/** A group or a client's key, as a task's store has it. */
export type RowSource = Entry | StoredKey

/** The entries of a task's store among which are those that a table's rows come from. */
export async function* entriesBehind(store: StoreReader, table: Table): AsyncIterable<RowSource[]> {
  if (table.kind === 'group') yield* store.scan(under(groupKey(table.name)))
  else for await (const clients of storedClients(store, ALL_CLIENTS)) yield clients.flat()
}

/** Publishes a table's rows for one such entry, as the commit that stored it did. It throws if `encodeRow` does. */
export function republish(topology: Topology, table: Table, source: RowSource, changes: TableWriter): void {
  if (table.kind === 'group') {
    const [key, bytes] = source as Entry
    const { window, columns } = splitGroupId(groupIdOfKey(key))
    const value = encodeRow(changes, topology, table, () => groupValue(table, decodeGroup(bytes)))
    if (value) changes.publish({ table, window, key: groupKeyOf(table, columns), value })
    return
  }
  const opened = openEntry([topology], source as StoredKey)
  if (!opened) return
  const [{ owner }, { states }] = opened
  for (const own of table.carried ? states.slice(-1) : states) {
    const value = encodeRow(changes, topology, table, () => recordOf(topology, table, states, own))
    if (value) changes.publish({ table, window: own.window, key: owner, value })
  }
}
