import type { DecodedPing, PingList } from './ping.js'

/** The lists end to end, without building their pings. */
export function joined(lists: readonly PingList[]): PingList {
  const length = lists.reduce((sum, list) => sum + list.length, 0)
  const listOf = new Uint32Array(length)
  const starts: number[] = []
  let start = 0
  for (const [number, list] of lists.entries()) {
    starts.push(start)
    listOf.fill(number, start, start + list.length)
    start += list.length
  }
  return {
    length,
    at: (index) => lists[listOf[index]]?.at(index - starts[listOf[index]]),
    *[Symbol.iterator](): Iterator<DecodedPing> {
      for (const list of lists) yield* list
    },
  }
}
