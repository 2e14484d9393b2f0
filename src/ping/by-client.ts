import { DecodedPing } from './decoded-ping.js'

/** One client's pings, in input order. */
export type ClientPings = readonly DecodedPing[]

/** The sort is stable, so each client's pings stay in input order. */
export function sortedByClient(pings: readonly DecodedPing[]): DecodedPing[] {
  return pings.toSorted(DecodedPing.compareClients)
}

/** Gathers sorted pings. A client that has more than `most` comes in several parts. */
export function* clientsOf(sorted: Iterable<DecodedPing>, most = Number.POSITIVE_INFINITY): Generator<ClientPings> {
  let own: DecodedPing[] = []
  for (const ping of sorted) {
    if (own.length > 0 && (own.length >= most || !ping.isFromClientOf(own[0]))) {
      yield own
      own = []
    }
    own.push(ping)
  }
  if (own.length > 0) yield own
}

export function byClient(pings: readonly DecodedPing[]): Iterable<ClientPings> {
  return clientsOf(sortedByClient(pings))
}
