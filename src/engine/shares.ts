import type { Block } from '../decode/block.js'
import { type BlockSchema, type Sections, sectionsAcross } from '../decode/block-schema.js'
import { type ClientPings, clientsOf, SortedBlock, sortedByClient } from '../decode/by-client.js'
import { RunsReader, type RunsShare } from './sorted-runs.js'

/** A block that is sorted by client, with the fields that its pings were decoded for. */
export interface FoldBlock extends Block {
  readonly schema: BlockSchema
}

/** Some clients' pings of one commit, as plain data, so that any thread can fold them. */
export type Share = { readonly blocks: readonly FoldBlock[] } | RunsShare

/** Reads shares for the running topologies, and keeps what the next share is likely to need. */
export class ShareReader {
  readonly #topologies: BlockSchema
  readonly #sections = new WeakMap<BlockSchema, Sections>()
  #runs: RunsReader | undefined

  constructor(topologies: BlockSchema) {
    this.#topologies = topologies
  }

  open(blocks: readonly FoldBlock[]): SortedBlock[] {
    return blocks.map((block) => {
      const sections = this.#sections.get(block.schema) ?? sectionsAcross(block.schema, this.#topologies)
      this.#sections.set(block.schema, sections)
      return new SortedBlock(block, sections)
    })
  }

  clientsIn(share: Share): Iterable<ClientPings> {
    if ('blocks' in share) return clientsOf(sortedByClient(this.open(share.blocks)))
    if (!this.#runs || JSON.stringify(this.#runs.log) !== JSON.stringify(share.log))
      this.#runs = new RunsReader(share.log, this.#topologies)
    return this.#runs.clientsIn(share)
  }
}
