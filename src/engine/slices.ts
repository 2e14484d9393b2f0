// Brings each client's pings together, with the clients in key order, which RocksDB reads and writes fastest.
import { groupBy } from '../group-by.js'
import type { DecodedPing, PingList } from '../ping/ping.js'

/** Small enough that a slice's objects die young, large enough that its reads are few. */
const PINGS_IN_A_SLICE = 400
const RANKED_CHARACTERS = 4
/** A rank and an index fit in one double. */
const INDEXES = 2 ** 25

/** Equal for equal ids, and in the order of ASCII ones. */
function rankOf(clientId: string): number {
  let rank = 0
  for (let at = 0; at < RANKED_CHARACTERS; at++)
    rank = (rank << 7) | (at < clientId.length ? clientId.charCodeAt(at) & 127 : 0)
  return rank
}

/** Sorts numbers and not pings, so that no ping is kept as an object until its run is due. No rank is split. */
function* runsByRank(pings: PingList): Generator<DecodedPing[]> {
  if (pings.length > INDEXES) throw new RangeError(`${pings.length} pings are too many for one commit`)
  const order = new Float64Array(pings.length)
  for (let index = 0; index < order.length; index++) {
    order[index] = rankOf((pings.at(index) as DecodedPing).clientId) * INDEXES + index
  }
  order.sort()
  let run: DecodedPing[] = []
  let lastRank = 0
  for (let at = 0; at < order.length; at++) {
    const rank = Math.floor(order[at] / INDEXES)
    if (rank !== lastRank && run.length >= PINGS_IN_A_SLICE) {
      yield run
      run = []
    }
    run.push(pings.at(order[at] - rank * INDEXES) as DecodedPing)
    lastRank = rank
  }
  yield run
}

function byClient(pings: readonly DecodedPing[]): DecodedPing[][] {
  const groups = groupBy(pings, ({ clientId }) => clientId)
  return [...groups.keys()].sort().map((clientId) => groups.get(clientId) ?? [])
}

/** A slice has the pings of some clients, each one's in input order. */
export function* slicesByClient(pings: PingList): Generator<DecodedPing[][]> {
  let slice: DecodedPing[][] = []
  let size = 0
  for (const run of runsByRank(pings)) {
    for (const own of byClient(run)) {
      slice.push(own)
      size += own.length
      if (size < PINGS_IN_A_SLICE) continue
      yield slice
      slice = []
      size = 0
    }
  }
  if (size > 0) yield slice
}
