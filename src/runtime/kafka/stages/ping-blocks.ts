import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { Block } from '../../../decode/block.js'
import type { BlockSchema } from '../../../decode/block-schema.js'
import type { Codec } from '../../../state/avro.js'
import { ownCodec } from '../avro-values.js'
import type { Mark } from '../progress.js'

/** schemas/ping-block.avsc. */
export interface PingBlock extends Block {
  readonly source: number
  readonly mark: Mark | null
  /** The digest of the layout that the pings were decoded for. */
  readonly layout: string
  readonly pings: Buffer
}

export const pingBlockCodec: Codec<PingBlock> = ownCodec('ping-block')

export function digestOf(layout: BlockSchema): string {
  return createHash('sha256').update(JSON.stringify(layout)).digest('hex').slice(0, 16)
}

/** Where `<app>.catalog` spells a layout out. */
export function layoutKey(digest: string): string {
  return stringify({ layout: digest })
}
