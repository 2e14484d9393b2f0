// Puts a rebuild's states of one topology in the place of the stored ones.

import type { Window } from '../api/period.js'
import type { Topology } from '../api/topology.js'
import type { WindowState } from './carry-over.js'
import { firstLiveState, firstRemembered, NEVER } from './expiry.js'
import { type Folded, nothingFolded } from './fold.js'
import { clientKey, entryKey } from './keys.js'
import { pastAfter } from './past.js'
import { extendClient, type RebuiltClient } from './rebuilt-clients.js'
import { leftSealed, type Seal } from './reopening.js'
import { type EntryAddress, ownerOf, type StateEntry } from './state-entry.js'
import { StateWriter } from './state-writer.js'
import { openEntry, type StoredKey } from './stored-client.js'
import { addWindow, type TableWriter } from './tables.js'

export interface Replacement {
  readonly topology: string
  /** The states of earlier windows stay. */
  readonly first: Window
  /** None may be a deleted one. */
  readonly clients: readonly RebuiltClient[]
}

/** A client's entries of one topology, by their keys. */
type Entries<Entry = Pick<StateEntry, 'states'>> = Map<string, readonly [EntryAddress, Entry]>

function entriesOf(topology: Topology, keys: readonly StoredKey[]): Entries<StateEntry> {
  const opened = keys.map((key) => openEntry([topology], key)).filter((entry) => entry !== undefined)
  return new Map(opened.map((entry) => [entry[0].key, entry]))
}

function statesIn(entries: Entries): WindowState[] {
  return [...entries.values()].flatMap(([, { states }]) => states).sort((a, b) => a.window - b.window)
}

/** Each key's stored states that stay, and then its rebuilt ones. */
function spliced(topology: Topology, stored: Entries, rebuilt: Entries, first: Window, seal: Seal): Entries {
  const firstLive = firstLiveState(topology, seal.sealedThrough)
  const isSealed = topology.carryOver ? () => false : leftSealed(topology, seal.reopening)
  const isReplaced = ({ window }: WindowState): boolean => window >= Math.max(first, firstLive) && !isSealed(window)
  const entries: Entries = new Map()
  for (const [key, [address]] of [...stored, ...rebuilt]) {
    const [old, fresh] = [stored, rebuilt].map((side) => side.get(key)?.[1].states ?? [])
    const states = [...old.filter((state) => !isReplaced(state)), ...fresh.filter(isReplaced)]
    if (states.length > 0) entries.set(key, [address, { states }])
  }
  return entries
}

/** For a topology with a past, which is handed on from the states that stay to the rebuilt ones. */
function chained(topology: Topology, stored: Entries, rebuilt: Entries, first: Window, seal: Seal): Entries {
  const [[{ owner }]] = [...stored.values(), ...rebuilt.values()]
  const old = statesIn(stored)
  const states = old.filter(({ window }) => window < first)
  const expired = first === NEVER ? null : (old[0]?.past ?? null)
  for (const state of statesIn(rebuilt).filter(({ window }) => window >= first)) {
    const previous = states.at(-1)
    states.push({ ...state, past: previous ? pastAfter(topology, previous) : expired })
  }
  const entries: Entries = new Map()
  for (const state of states) {
    const isLast = state === states.at(-1)
    if (state.window < (isLast ? firstRemembered : firstLiveState)(topology, seal.sealedThrough)) continue
    const key = entryKey(clientKey(owner.client_id), topology.name, isLast ? undefined : state.window)
    entries.set(key, [{ topology, key, owner }, { states: [state] }])
  }
  return entries
}

/** Rows are taken back first, since a state may have moved to another key. */
function write(writer: StateWriter, stored: Entries<StateEntry>, wanted: Entries): void {
  for (const [key, [address, before]] of stored) {
    const staying = wanted.get(key)?.[1].states
    const gone = before.states.filter(({ window }) => !staying?.some((state) => state.window === window))
    if (staying) writer.tombstone(address, gone, { carriedToo: false })
    else writer.remove(address, before)
  }
  for (const [key, [address, { states }]] of wanted) {
    const before = stored.get(key)?.[1]
    const changed = states.filter((state) => !before?.states.includes(state))
    if (changed.length > 0 || states.length !== before?.states.length) writer.save(address, before, states, changed)
  }
}

/** It counts no ping, and doing it twice changes nothing more. */
export function replaceStates(
  topology: Topology,
  { first, clients }: Replacement,
  seal: Seal,
  changes: TableWriter,
): Folded {
  const writer = new StateWriter(changes)
  const folded = { ...nothingFolded(), deltas: writer.deltas }
  for (const client of clients) {
    if (client.rebuilt.length > 0) extendClient(client, seal, changes)
    const [stored, rebuilt] = [entriesOf(topology, client.stored), entriesOf(topology, client.rebuilt)]
    if (stored.size + rebuilt.size === 0) continue
    const windows = statesIn(rebuilt).flatMap(({ window }) => (window >= first ? window : []))
    for (const window of windows) addWindow(folded.touched, topology.name, window)
    try {
      write(writer, stored, (topology.past ? chained : spliced)(topology, stored, rebuilt, first, seal))
    } catch (error) {
      changes.mistakes.pingLeftOut(topology, ownerOf(client.clientId, undefined), windows, error)
    }
  }
  return folded
}
