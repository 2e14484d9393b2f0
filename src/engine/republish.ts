// A table's rows, computed again from a task's store as the commits that filled it computed them.

import type { ClientTable, GroupTable, Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { under } from '../state/keys.js'
import type { Entry, StoreReader } from '../state/store.js'
import { ALL_CLIENTS, groupIdOfKey, groupKey, splitGroupId } from './keys.js'
import { openEntry, type StoredKey, storedClients } from './stored-client.js'
import { decodeGroup } from './stored-group.js'
import { encodeRow, publishGroup, recordOf, type TableWriter } from './tables.js'

/** Publishes the rows of one batch of a scan. It throws if `encodeRow` does. */
export type Republication = (changes: TableWriter) => void

function republishGroups(topology: Topology, table: GroupTable, groups: readonly Entry[], changes: TableWriter): void {
  for (const [key, bytes] of groups) {
    const { window, columns } = splitGroupId(groupIdOfKey(key))
    publishGroup(changes, topology, table, window, columns, decodeGroup(bytes))
  }
}

function republishClients(
  topology: Topology,
  table: ClientTable,
  keys: readonly StoredKey[],
  changes: TableWriter,
): void {
  for (const key of keys) {
    const opened = openEntry([topology], key)
    if (!opened) continue
    const [{ owner }, { states }] = opened
    for (const own of table.carried ? states.slice(-1) : states) {
      const value = encodeRow(changes, topology, table, () => recordOf(topology, table, states, own))
      if (value) changes.publish({ table, window: own.window, key: owner, value })
    }
  }
}

export async function* republications(
  store: StoreReader,
  topology: Topology,
  table: Table,
): AsyncIterable<Republication> {
  if (table.kind === 'group') {
    for await (const groups of store.scan(under(groupKey(table.name))))
      yield (changes) => republishGroups(topology, table, groups, changes)
  } else {
    for await (const clients of storedClients(store, ALL_CLIENTS))
      yield (changes) => republishClients(topology, table, clients.flat(), changes)
  }
}
