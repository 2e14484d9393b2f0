import type { Window } from '../../../api/period.js'
import type { Deltas } from '../../../engine/deltas.js'
import { type GroupId, splitGroupId } from '../../../engine/layout.js'
import type { Codec } from '../../../state/avro.js'
import { type StoredSums, toStored } from '../../../util/exact-sum.js'
import { ownCodec } from '../avro-values.js'
import type { Mark } from '../progress.js'
import { partitionOfText } from './placement.js'

/** schemas/delta-block.avsc. */
export interface DeltaBlock {
  readonly source: number
  readonly mark: Mark | null
  readonly sealedThrough: number
  readonly frontiers: readonly { readonly topology: string; readonly window: Window }[]
  readonly deltas: readonly { readonly group: GroupId; readonly sums: StoredSums }[]
}

export const deltaBlockCodec: Codec<DeltaBlock> = ownCodec('delta-block')

/** In UTF-16 code units, each of which takes at most three bytes. */
const BLOCK_LENGTH = 80_000

/** The blocks for each partition. Each gets at least one, and the last carries the mark. */
export function packDeltas(deltas: Deltas, head: Omit<DeltaBlock, 'deltas'>, partitions: number): Buffer[][] {
  const open = Array.from({ length: partitions }, () => ({
    blocks: [] as Buffer[],
    deltas: [] as DeltaBlock['deltas'][number][],
    length: 0,
  }))
  for (const [group, sums] of deltas) {
    // All windows of a group meet in one task, since a carried one is a running sum over them.
    const target = open[partitionOfText(splitGroupId(group).columns, partitions)]
    target.deltas.push({ group, sums: toStored(sums) })
    target.length += group.length + 10 * sums.length
    if (target.length < BLOCK_LENGTH) continue
    target.blocks.push(deltaBlockCodec.encode({ ...head, mark: null, deltas: target.deltas.splice(0) }))
    target.length = 0
  }
  return open.map(({ blocks, deltas }) => [...blocks, deltaBlockCodec.encode({ ...head, deltas })])
}
