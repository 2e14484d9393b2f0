import type { Window } from '../api/period.js'
import type { Ping } from '../api/ping.js'
import { dayOfMicros } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import type { ClientPings } from '../decode/by-client.js'
import type { DecodedPing } from '../decode/decoded-ping.js'
import type { StoreReader } from '../state/store.js'
import { compareText } from '../util/text.js'
import type { WindowState } from './carry-over.js'
import { clientCodec, deletedClient } from './client-record.js'
import { addDelta, type Deltas } from './contributions.js'
import { type Deduplicator, deduplicatorsFor, type PingCounts } from './dedupe.js'
import { firstLiveState, NEVER } from './expiry.js'
import { clientKey, entryKey, settledKey } from './keys.js'
import { foldInTurn, type Link, linksFrom, type Saved } from './past.js'
import { leftSealed, NEVER_REOPENED, type Seal } from './reopening.js'
import { decodeEntry, type EntryAddress, type EntryBytes, needsSettled, ownerOf } from './state-entry.js'
import { StateWriter } from './state-writer.js'
import { openEntry, storedClient } from './stored-client.js'
import { addWindow, type TableWriter, type WindowSets } from './tables.js'

/** While one slice waits for RocksDB, another folds. */
const SLICES_AT_ONCE = 3
/** Small enough that a slice's objects die young, large enough that its reads are few. */
const PINGS_IN_A_SLICE = 500
/** A live ping is its client's only one. The commits of other tasks wait for a slice at each of their steps. */
const CLIENTS_IN_A_SLICE = 64

interface Arrival {
  readonly window: Window
  readonly ping: DecodedPing
  /** The ping as the topology sees it, if `windows` needed that. Otherwise it is built late, so that it dies young. */
  readonly view: Ping | undefined
}

/** The pings that are due in one entry. */
interface Due extends EntryAddress {
  readonly reader: number
  /** False when the client's record shows that the entry is new, which saves a read. */
  readonly mayBeStored: boolean
  readonly arrivals: Arrival[]
  /** For one window of a topology with a past. */
  readonly past: WindowState | null | undefined
}

function checkedWindows(topology: Topology, windows: readonly Window[]): readonly Window[] {
  for (const window of windows) {
    if (Math.abs(window) < 4_000_000 && Number.isInteger(window) && topology.period.windowOf(window) === window)
      continue
    throw new RangeError(`windows() gave ${window}, which is not the first day of a ${topology.period.unit}`)
  }
  return windows
}

const NO_STATES: readonly WindowState[] = []

function stateOf(states: readonly WindowState[], window: Window): WindowState | undefined {
  for (let at = states.length - 1; at >= 0; at--) if (states[at].window === window) return states[at]
  return undefined
}

/** Keeps the states in window order. Most entries have one state, and an array that grows takes room for 17. */
function withState(states: readonly WindowState[], added: WindowState): readonly WindowState[] {
  if (states.length === 0) return [added]
  return states.toSpliced(states.findLastIndex(({ window }) => window < added.window) + 1, 0, added)
}

/** One commit's fold. Each entry is read, decoded, diffed and written once, however many pings it gets. */
class Fold {
  readonly counts: PingCounts = { accepted: 0, duplicates: 0, ignored: 0 }
  readonly touched: WindowSets = new Map()
  readonly writer: StateWriter
  readonly #store: StoreReader
  readonly #topologies: readonly Topology[]
  /** The topologies' indexes in the order of their keys, since RocksDB need not search for a key that follows the last. */
  readonly #readers: readonly number[]
  readonly #firstLive: readonly Window[]
  readonly #isLeftSealed: readonly ((window: Window) => boolean)[]
  readonly #changes: TableWriter

  constructor(
    store: StoreReader,
    topologies: readonly Topology[],
    { sealedThrough, reopening }: Seal,
    changes: TableWriter,
  ) {
    this.#store = store
    this.#topologies = topologies
    this.#readers = [...topologies.keys()].sort((a, b) => compareText(topologies[a].name, topologies[b].name))
    this.#firstLive = topologies.map((topology) => firstLiveState(topology, sealedThrough))
    this.#isLeftSealed = topologies.map((topology) => leftSealed(topology, reopening))
    this.#changes = changes
    this.writer = new StateWriter(changes)
  }

  async slice(clients: readonly ClientPings[]): Promise<void> {
    const waiting: Due[] = []
    for (const [at, deduplicator] of (await deduplicatorsFor(this.#store, clients)).entries()) {
      deduplicator.filter(clients[at], this.counts)
      // A deleted client's pings still touch their windows, whose files from an earlier run must be looked at.
      const entries = this.#route(deduplicator)
      deduplicator.save(this.#changes)
      if (deduplicator.asksForDeletion) await this.#erase(deduplicator.clientId)
      else {
        for (const due of entries) {
          if (due.mayBeStored) waiting.push(due)
          else if (due.topology.past) this.#foldInTurn(due, [])
          else this.#foldEntry(due, undefined)
        }
      }
    }
    const stored = await this.#store.getMany(waiting.map(({ key }) => key))
    const longer: [Due, Buffer][] = []
    for (const [at, due] of waiting.entries()) {
      const bytes = stored[at]
      if (due.topology.past) this.#foldInTurn(due, await linksFrom(this.#store, due, bytes, due.arrivals[0].window))
      else if (bytes && needsSettled(bytes, due.arrivals[0].window)) longer.push([due, bytes])
      else this.#foldEntry(due, bytes && { bytes })
    }
    const settled = await this.#store.getMany(longer.map(([{ key }]) => settledKey(key)))
    for (const [at, [due, bytes]] of longer.entries()) this.#foldEntry(due, { bytes, settled: settled[at] })
  }

  async markDeleted(clientIds: readonly string[]): Promise<void> {
    const keys = clientIds.map(clientKey)
    for (const [at, stored] of (await this.#store.getMany(keys)).entries()) {
      if (stored && clientCodec.decode(stored).deleted) continue
      this.#changes.put(keys[at], deletedClient())
      if (stored) await this.#erase(clientIds[at])
    }
  }

  /** Sorts a client's accepted pings into the entries that they are due in. */
  #route({ clientId, key: prefix, client, accepted }: Deduplicator): Due[] {
    const entries: Due[] = []
    const lastStored = client.lastWindow ?? NEVER
    for (const reader of this.#readers) {
      const topology = this.#topologies[reader]
      const hasOneKey = Boolean(topology.carryOver ?? topology.past)
      let due: Due | undefined
      let lastTouched: Window | undefined
      for (const arrival of this.#arrivals(reader, accepted)) {
        const { window, ping } = arrival
        if (due && topology.per !== 'ping' && (hasOneKey || due.arrivals[0].window === window)) {
          due.arrivals.push(arrival)
        } else {
          const documentId = topology.per === 'ping' ? ping.documentId : undefined
          const key = entryKey(prefix, topology.name, hasOneKey ? undefined : window, documentId)
          const mayBeStored = hasOneKey ? lastStored !== NEVER : window <= lastStored
          const owner = ownerOf(clientId, documentId)
          due = { topology, key, owner, reader, mayBeStored, arrivals: [arrival], past: undefined }
          entries.push(due)
        }
        if (window === lastTouched) continue
        lastTouched = window
        addWindow(this.touched, topology.name, window)
        client.lastWindow = Math.max(client.lastWindow ?? window, window)
      }
    }
    return entries
  }

  /** Each ping in each of its live windows, by window and then in input order. */
  #arrivals(reader: number, pings: readonly DecodedPing[]): Arrival[] {
    const topology = this.#topologies[reader]
    const arrivals: Arrival[] = []
    let isSorted = true
    const add = (window: Window, ping: DecodedPing, view?: Ping): void => {
      if (window < this.#firstLive[reader]) return
      // A ping is late if its time says that it may fall in such a window, so only windows() can get here.
      if (!topology.carryOver && this.#isLeftSealed[reader](window)) {
        this.#leaveOut(topology, ping, new RangeError(`its window ${topology.period.nameOf(window)} is sealed`))
        return
      }
      isSorted &&= arrivals.length === 0 || arrivals[arrivals.length - 1].window <= window
      arrivals.push({ window, ping, view })
    }
    for (const ping of pings) {
      if (!ping.isReadBy(reader)) continue
      if (!topology.windows) {
        add(topology.period.windowOf(dayOfMicros(ping.submitted)), ping)
        continue
      }
      try {
        const view = ping.viewFor(reader) as Ping
        for (const window of checkedWindows(topology, topology.windows(view))) add(window, ping, view)
      } catch (error) {
        this.#leaveOut(topology, ping, error)
      }
    }
    return isSorted ? arrivals : arrivals.sort((a, b) => a.window - b.window)
  }

  #foldInTurn(due: Due, stored: readonly Link[]): void {
    const { topology, owner, reader, mayBeStored } = due
    foldInTurn(due, stored, due.arrivals, this.#changes, (key, arrivals, bytes, past) =>
      this.#foldEntry({ topology, key, owner, reader, mayBeStored, arrivals, past }, bytes && { bytes }),
    )
  }

  /** If the topology fails, the pings are folded again one by one, so that no good ping is lost with a bad one. */
  #foldEntry(due: Due, stored: EntryBytes | undefined): Saved | undefined {
    try {
      return this.#foldAndSave(due, due.arrivals, stored)
    } catch (error) {
      let saved: Saved | undefined
      if (due.arrivals.length === 0) throw error
      for (const arrival of due.arrivals) {
        try {
          // The first try may have changed the view that it was given.
          saved = this.#foldAndSave(due, [{ ...arrival, view: undefined }], saved ?? stored)
        } catch (error) {
          this.#leaveOut(due.topology, arrival.ping, error)
        }
      }
      return saved
    }
  }

  #foldAndSave(due: Due, arrivals: readonly Arrival[], bytes: EntryBytes | undefined): Saved {
    const { topology, reader } = due
    const before = bytes && decodeEntry(topology, bytes)
    const standing = before && this.writer.standingRows(topology, before)
    let states = before?.states ?? NO_STATES
    let changed = NO_STATES
    for (const { window, ping, view } of arrivals) {
      let current = stateOf(states, window)
      const state = topology.fold(current?.state, view ?? (ping.viewFor(reader) as Ping))
      if (state === undefined) throw new TypeError('fold() returned nothing; it must return the new state')
      if (current) current.state = state
      else {
        current = due.past === undefined ? { window, state } : { window, state, past: due.past }
        states = withState(states, current)
      }
      if (changed.at(-1) !== current) changed = withState(changed, current)
    }
    if (due.past !== undefined) states[0].past = due.past
    const saved = this.writer.save(due, before, states, changed, standing)
    return { bytes: saved.bytes, settled: saved.settled, states }
  }

  #leaveOut(topology: Topology, { clientId, documentId, submitted }: DecodedPing, error: unknown): void {
    this.#changes.mistakes.pingLeftOut(topology, ownerOf(clientId, documentId), [dayOfMicros(submitted)], error)
  }

  async #erase(clientId: string): Promise<void> {
    for (const entry of await storedClient(this.#store, clientId)) {
      const opened = openEntry(this.#topologies, entry)
      if (opened) this.writer.remove(...opened)
      else if (entry.kind !== 'client') this.#changes.remove(entry.key)
    }
  }
}

/** Does what a deletion request of each client would, and counts nothing. No client may come twice. */
export async function deleteClients(
  store: StoreReader,
  topologies: readonly Topology[],
  clientIds: readonly string[],
  changes: TableWriter,
): Promise<Deltas> {
  const fold = new Fold(store, topologies, { sealedThrough: NEVER, reopening: NEVER_REOPENED }, changes)
  await fold.markDeleted(clientIds)
  return fold.writer.deltas
}

function* slicesOf(clients: Iterable<ClientPings>): Generator<ClientPings[]> {
  let slice: ClientPings[] = []
  let size = 0
  for (const pings of clients) {
    slice.push(pings)
    size += pings.length
    if (size < PINGS_IN_A_SLICE && slice.length < CLIENTS_IN_A_SLICE) continue
    yield slice
    slice = []
    size = 0
  }
  if (size > 0) yield slice
}

export interface Folded {
  readonly counts: PingCounts
  readonly deltas: Deltas
  /** The windows that accepted pings fell in. */
  readonly touched: WindowSets
}

export function nothingFolded(): Folded {
  return { counts: { accepted: 0, duplicates: 0, ignored: 0 }, deltas: new Map(), touched: new Map() }
}

/** Adds a fold of other clients to `total`. */
export function addFolded(total: Folded, { counts, deltas, touched }: Folded): void {
  for (const outcome of ['accepted', 'duplicates', 'ignored'] as const) total.counts[outcome] += counts[outcome]
  for (const [group, sums] of deltas) addDelta(total.deltas, group, sums)
  for (const [topology, windows] of touched) for (const window of windows) addWindow(total.touched, topology, window)
}

/**
 * Drops duplicates, honours deletion requests and folds the rest into their clients' states.
 * No client may come twice, and key order is fastest. A ping's reader is its topology's index.
 * It only reads the store, so it may be given a client again only once the store has `changes`.
 */
export async function foldPings(
  store: StoreReader,
  topologies: readonly Topology[],
  clients: Iterable<ClientPings>,
  seal: Seal,
  changes: TableWriter,
): Promise<Folded> {
  const fold = new Fold(store, topologies, seal, changes)
  const slices = slicesOf(clients)
  await Promise.all(
    Array.from({ length: SLICES_AT_ONCE }, async () => {
      for (const slice of slices) await fold.slice(slice)
    }),
  )
  return { counts: fold.counts, deltas: fold.writer.deltas, touched: fold.touched }
}
