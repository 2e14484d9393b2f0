import type { DecodedPing, Ping } from '../ping/ping.js'
import type { StoreReader } from '../state/store.js'
import { type Admission, admissionsFor } from './admission.js'
import { dayOfMicros } from './calendar.js'
import type { WindowState } from './carry-over.js'
import { firstLiveState, NEVER } from './expiry.js'
import { FoldOutcome } from './fold-outcome.js'
import { sheetKey } from './layout.js'
import type { Window } from './period.js'
import { sheetCodec } from './sheet.js'
import { type FoldOutput, ownerOf, type SheetAddress, SheetWriter } from './sheet-writer.js'
import { openSheet, storedClient } from './stored-client.js'
import type { Topology } from './topology.js'

/** Small enough that a slice's objects die young, large enough that its reads are few. */
const PINGS_IN_A_SLICE = 400
/** While one slice waits for RocksDB, another folds. */
const SLICES_AT_ONCE = 3

/** The pings that are due in one sheet, each with its window. */
interface Due extends SheetAddress {
  readonly reader: number
  /** False when the client's record shows that the sheet is new, which saves a read. */
  readonly mayBeStored: boolean
  readonly windows: Window[]
  readonly pings: DecodedPing[]
}

/** Each client's pings in input order, with the clients in key order, which RocksDB reads and writes fastest. */
function* slicesByClient(pings: readonly DecodedPing[]): Generator<DecodedPing[][]> {
  const byClient = new Map<string, DecodedPing[]>()
  for (const ping of pings) {
    const own = byClient.get(ping.clientId)
    if (own) own.push(ping)
    else byClient.set(ping.clientId, [ping])
  }
  let slice: DecodedPing[][] = []
  let size = 0
  for (const clientId of [...byClient.keys()].sort()) {
    const own = byClient.get(clientId) ?? []
    slice.push(own)
    size += own.length
    if (size < PINGS_IN_A_SLICE) continue
    yield slice
    slice = []
    size = 0
  }
  if (size > 0) yield slice
}

function windowsOf(topology: Topology, ping: DecodedPing, reader: number): readonly Window[] {
  if (!topology.windows) return [topology.period.windowOf(dayOfMicros(ping.submitted))]
  const windows = topology.windows(ping.viewFor(reader) as Ping)
  for (const window of windows) {
    if (Math.abs(window) < 4_000_000 && Number.isInteger(window) && topology.period.windowOf(window) === window)
      continue
    throw new RangeError(`windows() gave ${window}, which is not the first day of a ${topology.period.unit}`)
  }
  return windows
}

/** One commit's fold. Each sheet is read, decoded, diffed and written once, however many pings it gets. */
class Fold {
  readonly outcome = new FoldOutcome()
  readonly #store: StoreReader
  readonly #topologies: readonly Topology[]
  readonly #firstLive: readonly Window[]
  readonly #output: FoldOutput
  readonly #writer: SheetWriter

  constructor(store: StoreReader, topologies: readonly Topology[], sealedThrough: number, output: FoldOutput) {
    this.#store = store
    this.#topologies = topologies
    this.#firstLive = topologies.map((topology) => firstLiveState(topology, sealedThrough))
    this.#output = output
    this.#writer = new SheetWriter(output, this.outcome)
  }

  async slice(clients: readonly DecodedPing[][]): Promise<void> {
    const waiting: Due[] = []
    for (const [at, admission] of (await admissionsFor(this.#store, clients)).entries()) {
      admission.judge(clients[at], this.outcome)
      // A deleted client's pings still touch their windows, whose files from an earlier run must be looked at.
      const sheets = this.#route(admission)
      admission.save(this.#output.changes)
      if (admission.asksForDeletion) await this.#erase(admission.clientId)
      else {
        for (const due of sheets) {
          if (due.mayBeStored) waiting.push(due)
          else this.#foldSheet(due, undefined)
        }
      }
    }
    const stored = await this.#store.getMany(waiting.map(({ key }) => key))
    for (const [at, due] of waiting.entries()) this.#foldSheet(due, stored[at])
  }

  /** Sorts a client's accepted pings into the sheets that they are due in. */
  #route({ clientId, key: clientKey, client, accepted }: Admission): Due[] {
    const sheets: Due[] = []
    const lastStored = client.lastWindow ?? NEVER
    for (let reader = 0; reader < this.#topologies.length; reader++) {
      const topology = this.#topologies[reader]
      const byWindow = new Map<Window | undefined, Due>()
      for (const ping of accepted) {
        if (!ping.isReadBy(reader)) continue
        for (const window of this.#liveWindows(reader, ping)) {
          const keyWindow = topology.carryOver ? undefined : window
          const documentId = topology.per === 'ping' ? ping.documentId : undefined
          const due = documentId === undefined ? byWindow.get(keyWindow) : undefined
          if (due) {
            due.windows.push(window)
            due.pings.push(ping)
          } else {
            const key = sheetKey(clientKey, topology.name, keyWindow, documentId)
            const mayBeStored = keyWindow === undefined ? lastStored !== NEVER : keyWindow <= lastStored
            const owner = ownerOf(clientId, documentId)
            const opened = { topology, key, owner, reader, mayBeStored, windows: [window], pings: [ping] }
            byWindow.set(keyWindow, opened)
            sheets.push(opened)
          }
          this.outcome.touch(topology, window)
          client.lastWindow = Math.max(client.lastWindow ?? window, window)
        }
      }
    }
    return sheets
  }

  #liveWindows(reader: number, ping: DecodedPing): readonly Window[] {
    const topology = this.#topologies[reader]
    const firstLive = this.#firstLive[reader]
    try {
      const windows = windowsOf(topology, ping, reader)
      return firstLive === NEVER ? windows : windows.filter((window) => window >= firstLive)
    } catch (error) {
      this.outcome.fault(topology, ping.clientId, ping.documentId, error)
      return []
    }
  }

  #foldSheet(due: Due, bytes: Buffer | undefined): void {
    const { topology, owner, reader, windows, pings } = due
    const before = bytes && sheetCodec(topology).decode(bytes)
    const states = before?.states ?? []
    const changed: WindowState[] = []
    for (let at = 0; at < pings.length; at++) {
      let position = states.length
      while (position > 0 && states[position - 1].window >= windows[at]) position--
      const current = states[position]?.window === windows[at] ? states[position] : undefined
      try {
        const state = topology.fold(current?.state, pings[at].viewFor(reader) as Ping)
        if (state === undefined) throw new TypeError('fold() returned nothing; it must return the new state')
        if (current) current.state = state
        else if (position === states.length) states.push({ window: windows[at], state })
        else states.splice(position, 0, { window: windows[at], state })
        if (!changed.includes(states[position])) changed.push(states[position])
      } catch (error) {
        this.outcome.fault(topology, owner.client_id, pings[at].documentId, error)
      }
    }
    try {
      if (changed.length > 0) this.#writer.save(due, before, states, changed)
    } catch (error) {
      this.outcome.fault(topology, owner.client_id, pings[pings.length - 1].documentId, error)
    }
  }

  async #erase(clientId: string): Promise<void> {
    for (const entry of await storedClient(this.#store, clientId)) {
      const opened = openSheet(this.#topologies, entry)
      if (opened) this.#writer.remove(...opened)
      else if (entry.kind !== 'client') this.#output.changes.remove(entry.key)
    }
  }
}

/**
 * Drops duplicates, honours deletion requests and folds the rest into their clients' states.
 * A ping's reader is its topology's index. It only reads the store, and keeps nothing between calls: the transport
 * commits `output` and the outcome together or discards both, and calls again only once the store has the changes.
 */
export async function foldPings(
  store: StoreReader,
  topologies: readonly Topology[],
  pings: readonly DecodedPing[],
  sealedThrough: number,
  output: FoldOutput,
): Promise<FoldOutcome> {
  const fold = new Fold(store, topologies, sealedThrough, output)
  const slices = slicesByClient(pings)
  await Promise.all(
    Array.from({ length: SLICES_AT_ONCE }, async () => {
      for (const slice of slices) await fold.slice(slice)
    }),
  )
  return fold.outcome
}
