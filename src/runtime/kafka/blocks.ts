import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { Window } from '../../api/period.js'
import type { Block } from '../../decode/block.js'
import type { BlockSchema } from '../../decode/block-schema.js'
import type { DeltaBatch } from '../../engine/aggregate.js'
import { type GroupId, splitGroupId } from '../../engine/keys.js'
import type { Seal } from '../../engine/reopening.js'
import type { Codec } from '../../state/avro.js'
import { versionedCodec } from '../../state/versioned.js'
import { allZero, type StoredSums, toStored } from '../../util/exact-sum.js'
import { hashOfText } from '../../util/text.js'
import type { Mark } from './progress.js'

/** schemas/ping-block.avsc. */
export interface PingBlock extends Block {
  readonly source: number
  readonly mark: Mark | null
  /** The digest of the layout that the pings were decoded for. */
  readonly layout: string
  readonly pings: Buffer
}

export const pingBlockCodec: Codec<PingBlock> = versionedCodec('ping-block')

export function digestOf(layout: BlockSchema): string {
  return createHash('sha256').update(JSON.stringify(layout)).digest('hex').slice(0, 16)
}

/** Where `<app>.catalog` spells a layout out. */
export function layoutKey(digest: string): string {
  return stringify({ layout: digest })
}

/** schemas/delta-block.avsc. */
export interface DeltaBlock extends Seal {
  readonly source: number
  readonly mark: Mark | null
  readonly frontiers: readonly { readonly topology: string; readonly window: Window }[]
  readonly deltas: readonly { readonly group: GroupId; readonly sums: StoredSums }[]
}

export const deltaBlockCodec: Codec<DeltaBlock> = versionedCodec('delta-block')

/** In UTF-16 code units, each of which takes at most three bytes. */
const BLOCK_LENGTH = 80_000

/** The blocks for each partition. Each gets at least one, and the last carries the mark. */
export function deltaBlocksOf(
  { deltas, sealedThrough, reopening, ...batch }: DeltaBatch,
  source: number,
  mark: Mark,
  partitions: number,
): Buffer[][] {
  const frontiers = [...batch.frontiers].map(([topology, window]) => ({ topology, window }))
  const head = { source, mark, sealedThrough, reopening, frontiers }
  const open = Array.from({ length: partitions }, () => ({
    blocks: [] as Buffer[],
    deltas: [] as DeltaBlock['deltas'][number][],
    length: 0,
  }))
  for (const [group, sums] of deltas) {
    if (allZero(sums)) continue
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

/** The task for a client or a group. Stored state depends on it. */
export function partitionOfText(text: string, partitions: number): number {
  return hashOfText(text) % partitions
}
