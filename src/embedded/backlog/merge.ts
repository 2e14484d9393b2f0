import { DecodedPing } from '../../ping/decoded-ping.js'

export interface SortedPings {
  next(): DecodedPing | undefined
}

interface Lane {
  readonly number: number
  readonly rest: SortedPings
  head: DecodedPing
}

function order(a: Lane, b: Lane): number {
  return DecodedPing.compareClients(a.head, b.head) || a.number - b.number
}

/** Moves the top of a binary heap down to its place. */
function settle(heap: Lane[]): void {
  const lane = heap[0]
  let at = 0
  for (let child = 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && order(heap[child + 1], heap[child]) < 0) child++
    if (order(lane, heap[child]) < 0) break
    heap[at] = heap[child]
    at = child
  }
  heap[at] = lane
}

/** By client; a client's pings come in the order of the runs. */
export function* merged(runs: readonly SortedPings[]): Generator<DecodedPing> {
  const lanes = runs.map((rest, number) => ({ number, rest, head: rest.next() }))
  const heap = lanes.filter((lane): lane is Lane => lane.head !== undefined).sort(order)
  while (heap.length > 0) {
    const [first] = heap
    yield first.head
    const next = first.rest.next()
    if (next) first.head = next
    else if (heap.length === 1) return
    else heap[0] = heap.pop() as Lane
    settle(heap)
  }
}
