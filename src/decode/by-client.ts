import { DecodedPing } from './decoded-ping.js'
import { Merge, type PingCursor } from './merge.js'
import { SortedBlock } from './sorted-block.js'

/** Each client's pings are in input order. */
export type PingList = readonly DecodedPing[] | SortedBlock

/** One client's pings, in input order. */
export type ClientPings = readonly DecodedPing[]

function cursorOver(pings: PingList): PingCursor {
  if (pings instanceof SortedBlock) return pings.cursor()
  const sorted = pings.toSorted(DecodedPing.compareClients)
  let at = 0
  return { next: () => sorted.at(at++) }
}

/** The lists are in input order among themselves. */
export function sortedByClient(lists: readonly PingList[]): PingCursor {
  return new Merge(lists.map(cursorOver))
}

/** A client that has more than `most` pings comes in several parts. */
export function* clientsOf(pings: PingCursor, most = Number.POSITIVE_INFINITY): Generator<ClientPings> {
  for (let ping = pings.next(); ping; ) {
    const own = [ping]
    for (ping = pings.next(); ping && own.length < most && ping.isFromClientOf(own[0]); ping = pings.next())
      own.push(ping)
    yield own
  }
}
