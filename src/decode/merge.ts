import { DecodedPing } from './decoded-ping.js'

/** Gives pings in the order of their clients, and each client's in input order. It is cheaper than an iterator. */
export interface PingCursor {
  next(): DecodedPing | undefined
}

interface Lane {
  readonly number: number
  readonly rest: PingCursor
  head: DecodedPing
}

function order(a: Lane, b: Lane): number {
  return DecodedPing.compareClients(a.head, b.head) || a.number - b.number
}

/** Of some cursors that are in input order among themselves. */
export class Merge implements PingCursor {
  /** A binary heap. */
  readonly #lanes: Lane[]

  constructor(cursors: readonly PingCursor[]) {
    const lanes = cursors.map((rest, number) => ({ number, rest, head: rest.next() }))
    this.#lanes = lanes.filter((lane): lane is Lane => lane.head !== undefined).sort(order)
  }

  next(): DecodedPing | undefined {
    if (this.#lanes.length === 0) return undefined
    const first = this.#lanes[0]
    const ping = first.head
    const following = first.rest.next()
    if (following) first.head = following
    const moved = following ? first : (this.#lanes.pop() as Lane)
    if (this.#lanes.length > 0) this.#sink(moved)
    return ping
  }

  /** Puts the lane at the top, and moves it down to its place. */
  #sink(lane: Lane): void {
    const lanes = this.#lanes
    let at = 0
    for (let child = 1; child < lanes.length; child = 2 * at + 1) {
      if (child + 1 < lanes.length && order(lanes[child + 1], lanes[child]) < 0) child++
      if (order(lane, lanes[child]) < 0) break
      lanes[at] = lanes[child]
      at = child
    }
    lanes[at] = lane
  }
}
