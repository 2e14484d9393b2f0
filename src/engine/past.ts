// Each state of a topology with a past is an entry of its own, and holds the past that it was given. The client's last
// is under the key that names no window. So a ping for that window or a later one reads one entry, however long the
// history is, and only a ping for an earlier window has the states after it contribute anew.

import type { Window } from '../api/period.js'
import type { Topology } from '../api/topology.js'
import { extended } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import type { WindowState } from './carry-over.js'
import { windowPart, windowRange } from './keys.js'
import { type EntryAddress, type EntryBytes, firstStateIn } from './state-entry.js'
import type { TableWriter } from './tables.js'

export interface Saved extends EntryBytes {
  readonly states: readonly WindowState[]
}

/** A state, and the entry that holds it. */
export interface Link {
  readonly bytes: Buffer
  readonly own: WindowState
}

/** Saves a window's state with these pings and this past. It gives nothing if every ping had to be left out. */
type FoldWindow<Arrival> = (
  key: string,
  arrivals: Arrival[],
  stored: Buffer | undefined,
  past: WindowState | null,
) => Saved | undefined

/** The client's last state, whose entry is `last`, after the others from `first` on. */
export async function linksFrom(
  store: StoreReader,
  { topology, key }: EntryAddress,
  last: Buffer | undefined,
  first: Window,
): Promise<Link[]> {
  if (!last) return []
  const linkOf = (bytes: Buffer): Link => ({ bytes, own: firstStateIn(topology, bytes) })
  const newest = linkOf(last)
  if (first >= newest.own.window) return [newest]
  const earlier: Link[] = []
  for await (const entries of store.scan(windowRange(key, first, newest.own.window)))
    for (const [, bytes] of entries) earlier.push(linkOf(bytes))
  return [...earlier, newest]
}

export function pastAfter(topology: Topology, { window, state, past }: WindowState): WindowState | null {
  const added = topology.past?.add(past?.state ?? null, state, window)
  if (added === undefined) throw new TypeError('past.add() returned nothing; it must return the new past')
  return added === null ? null : { window, state: added }
}

/** Folds the pings, which are in window order, and hands the past on from each state to the next. */
export function foldInTurn<Arrival extends { readonly window: Window }>(
  { topology, key, owner }: EntryAddress,
  stored: readonly Link[],
  arrivals: readonly Arrival[],
  changes: TableWriter,
  foldWindow: FoldWindow<Arrival>,
): void {
  const keyIn = (window: Window): string => extended(key, windowPart(window))
  const wasLast = stored.at(-1)
  const last = Math.max(arrivals[arrivals.length - 1].window, wasLast?.own.window ?? arrivals[0].window)
  if (wasLast && wasLast.own.window < last) changes.put(keyIn(wasLast.own.window), wasLast.bytes)

  let past = stored[0]?.own.past ?? null
  let previous: Link | undefined
  for (let nextLink = 0, nextPing = 0; nextLink < stored.length || nextPing < arrivals.length; ) {
    const ofLink = nextLink < stored.length ? stored[nextLink].own.window : undefined
    const window = Math.min(ofLink ?? last, nextPing < arrivals.length ? arrivals[nextPing].window : last)
    let link = ofLink === window ? stored[nextLink++] : undefined
    const firstPing = nextPing
    while (nextPing < arrivals.length && arrivals[nextPing].window === window) nextPing++
    try {
      // Only a window that a longer retention has reopened can come before one that is in the past.
      if (past && past.window >= window) throw new RangeError('later states of its client have expired')
      if (window >= arrivals[0].window) {
        const saved = foldWindow(
          window === last ? key : keyIn(window),
          arrivals.slice(firstPing, nextPing),
          link?.bytes,
          past,
        )
        if (saved) link = { bytes: saved.bytes, own: saved.states[0] }
      }
      if (link && window < last) past = pastAfter(topology, link.own)
    } catch (error) {
      changes.mistakes.pingLeftOut(topology, owner, [window], error)
    }
    previous = link ?? previous
  }
  // If every ping of the last window was left out, the state before it is the last.
  if (!previous || previous.own.window === last) return
  changes.remove(keyIn(previous.own.window))
  changes.put(key, previous.bytes)
}
