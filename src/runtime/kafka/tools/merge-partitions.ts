import type { PingBatch } from '../../../decode/by-client.js'
import type { DecodedPing } from '../../../decode/decoded-ping.js'

export interface DecodedPart extends Omit<PingBatch<readonly DecodedPing[]>, 'times' | 'clients'> {
  /** The size of the records that it was decoded from. */
  readonly bytes: number
}

interface Lane {
  readonly parts: AsyncIterator<DecodedPart>
  pings: readonly DecodedPing[]
  at: number
}

const nextTime = ({ pings, at }: Lane): number => pings[at].submitted

/** Takes pings into `merged` until a lane runs out, and gives that lane. */
function drain(lanes: readonly Lane[], merged: DecodedPing[]): Lane {
  for (;;) {
    let earliest = lanes[0]
    for (const lane of lanes) if (nextTime(lane) < nextTime(earliest)) earliest = lane
    merged.push(earliest.pings[earliest.at++])
    if (earliest.at === earliest.pings.length) return earliest
  }
}

/**
 * Interleaves partitions, each in its own order. The next ping is always the earliest submitted of those that are next
 * in theirs, and on a tie that of the lowest partition, so the order does not depend on how fetches fall.
 */
export async function* mergePartitions(partitions: readonly AsyncIterator<DecodedPart>[]): AsyncGenerator<DecodedPart> {
  let lanes: Lane[] = partitions.map((parts) => ({ parts, pings: [], at: 0 }))
  const empty = [...lanes]
  for (let lane = empty.pop(); lane; lane = empty.pop()) {
    const next = await lane.parts.next()
    if (next.done) lanes = lanes.filter((other) => other !== lane)
    else {
      lane.pings = next.value.pings
      lane.at = 0
      if (lane.pings.length === 0) empty.push(lane)
    }
    const pings: DecodedPing[] = []
    if (empty.length === 0 && lanes.length > 0) empty.push(drain(lanes, pings))
    yield next.done ? { pings, rejected: [], ignored: new Map(), heldBytes: 0, bytes: 0 } : { ...next.value, pings }
  }
}
