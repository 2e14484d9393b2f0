// Brings each client's pings together, in input order, so that its state is read and written once for all of them.

import { SUBMITTED_AT } from '../kernels/scanner/block-layout.js'
import { type Block, viewOf } from './block.js'
import type { Sections } from './block-schema.js'
import { DecodedPing } from './decoded-ping.js'
import type { Rejection } from './records.js'
import type { Survey } from './survey.js'

/** Pings of any clients, each client's in input order. */
export type PingList = readonly DecodedPing[] | SortedBlock

/** One client's pings, in input order. */
export type ClientPings = readonly DecodedPing[]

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

/** Merges cursors. Of one client's pings, those of an earlier cursor come first. */
export class Merge implements PingCursor {
  /** The place among the cursors of the one that gave the last ping. */
  lastCursor = 0
  /** A binary heap of the cursors that have pings left. */
  readonly #lanes: Lane[]

  constructor(cursors: readonly PingCursor[]) {
    const lanes = cursors.map((rest, number) => ({ number, rest, head: rest.next() }))
    this.#lanes = lanes.filter((lane): lane is Lane => lane.head !== undefined).sort(order)
  }

  next(): DecodedPing | undefined {
    if (this.#lanes.length === 0) return undefined
    const first = this.#lanes[0]
    const ping = first.head
    this.lastCursor = first.number
    const following = first.rest.next()
    if (following) first.head = following
    const moved = following ? first : (this.#lanes.pop() as Lane)
    if (this.#lanes.length > 0) this.#siftDown(moved)
    return ping
  }

  /** Puts the lane at the top, and moves it down to its place. */
  #siftDown(lane: Lane): void {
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

/** The pings of a block that has been sorted by client. None becomes an object until it is reached. */
export class SortedBlock implements Iterable<DecodedPing> {
  readonly length: number = 0
  /** The latest submission time. */
  readonly latest = Number.NEGATIVE_INFINITY
  readonly block: Block
  readonly #bytes: Buffer
  readonly #view: DataView
  readonly #strings: readonly string[]
  readonly #sections: Sections

  constructor({ strings, pings }: Block, sections: Sections) {
    this.block = { strings, pings }
    this.#bytes = Buffer.from(pings.buffer, pings.byteOffset, pings.length)
    this.#view = viewOf(pings)
    this.#strings = strings
    this.#sections = sections
    for (let start = 0; start < pings.length; start += this.#view.getUint32(start, true)) {
      this.length++
      this.latest = Math.max(this.latest, this.#view.getFloat64(start + SUBMITTED_AT, true))
    }
  }

  cursor(): PingCursor {
    let start = 0
    return {
      next: (): DecodedPing | undefined => {
        if (start === this.#bytes.length) return undefined
        const ping = new DecodedPing(this.#bytes, this.#view, start, this.#strings, this.#sections)
        start += ping.byteLength
        return ping
      },
    }
  }

  *[Symbol.iterator](): Iterator<DecodedPing> {
    const cursor = this.cursor()
    for (let ping = cursor.next(); ping; ping = cursor.next()) yield ping
  }
}

function cursorOver(pings: PingList): PingCursor {
  if (pings instanceof SortedBlock) return pings.cursor()
  const sorted = pings.toSorted(DecodedPing.compareClients)
  let at = 0
  return { next: () => sorted.at(at++) }
}

/** Of one client's pings, those of an earlier list come first. */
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

/** The outcome of some records. Each is in exactly one of `pings`, `rejected` and `ignored`. */
export interface PingBatch<Pings extends PingList = PingList> {
  readonly pings: Pings
  /** When the pings were submitted, in input order. */
  readonly times: readonly number[]
  /** For each of those times, a hash of the client's id. */
  readonly clients: readonly number[]
  readonly rejected: readonly Rejection[]
  /** Records that nothing reads, counted under a bounded set of labels such as `main from Thunderbird`. */
  readonly ignored: ReadonlyMap<string, number>
  readonly survey?: Survey
  /** About how much memory its pings and rejections hold. */
  readonly heldBytes: number
}
