// A fold task gathers many pings of a backlog, so that it writes each client's state once. One transaction for them all
// would hold too much memory, so it commits them a range of clients at a time. Its offset moves with the last of those
// portions. Until then its progress says how much of each block has been folded, and blocks are sorted by client.

import { crc32c } from '@node-rs/crc32'
import { Merge, SortedBlock } from '../../decode/by-client.js'
import type { FoldBlock } from '../../engine/shares.js'

/** schemas/task-progress.avsc. */
export interface FoldedPart {
  readonly offset: number
  readonly checksum: number
  readonly bytes: number
}

/** What is left to fold of a record of `<app>.by-client`. */
export interface GatheredBlock extends FoldBlock {
  readonly folded: FoldedPart
}

export interface Portion {
  readonly blocks: readonly FoldBlock[]
  /** As it will be once the portion is committed. Undefined for the last, which leaves no block in part. */
  readonly folded: readonly FoldedPart[] | undefined
}

/** Takes what has been folded off a block's pings. A partition that lost its tail has another block at the offset. */
export function restOf(
  pings: Buffer,
  offset: number,
  parts: readonly FoldedPart[],
): { pings: Buffer; folded: FoldedPart } {
  const checksum = crc32c(pings)
  const bytes = parts.find((part) => part.offset === offset && part.checksum === checksum)?.bytes ?? 0
  return { pings: pings.subarray(bytes), folded: { offset, checksum, bytes } }
}

/** Copied, since a thread that is handed a part of a buffer is sent all of it. */
function blocksBetween(blocks: readonly FoldBlock[], starts: readonly number[], ends: readonly number[]): FoldBlock[] {
  const bytes = Buffer.concat(blocks.map(({ pings }, at) => pings.subarray(starts[at], ends[at])))
  let end = 0
  return blocks.flatMap(({ schema, strings }, at) => {
    const start = end
    end += ends[at] - starts[at]
    return end > start ? { schema, strings, pings: bytes.subarray(start, end) } : []
  })
}

/** Cuts the blocks between clients. Each portion but the last has `leastPings` or more, and there is always a last. */
export function portionsOf(blocks: readonly GatheredBlock[], leastPings: number): Portion[] {
  const portions: Portion[] = []
  const sorted = blocks.map((block) => new SortedBlock(block, []))
  const merge = new Merge(sorted.map((block) => block.cursor()))
  const reached = blocks.map(() => 0)
  let left = sorted.reduce((sum, { length }) => sum + length, 0)
  for (let ping = merge.next(); ping && left >= 2 * leastPings; ) {
    const starts = [...reached]
    const until = left - leastPings
    for (let last = ping; ping && (left > until || ping.isFromClientOf(last)); left--) {
      reached[merge.lastCursor] += ping.byteLength
      last = ping
      ping = merge.next()
    }
    const folded = blocks.map(({ folded: part }, at) => ({ ...part, bytes: part.bytes + reached[at] }))
    portions.push({ blocks: blocksBetween(blocks, starts, reached), folded: folded.filter(({ bytes }) => bytes > 0) })
  }
  const ends = blocks.map(({ pings }) => pings.length)
  return [...portions, { blocks: blocksBetween(blocks, reached, ends), folded: undefined }]
}
