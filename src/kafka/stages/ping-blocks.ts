// A ping in a block is its type, client id, document id and submission time, then a section for each topology of the
// layout: the country and its fields, or nothing if it does not read the ping.
import type { DecodedPing, Ping } from '../../ping/ping.js'
import type { Codec } from '../../state/avro.js'
import { ownCodec } from '../avro-values.js'
import type { Mark } from '../progress.js'
import { CellReader, CellWriter } from './cells.js'
import { conform, digestOf, type Layout } from './ping-layout.js'
import { type ViewReader, type ViewWriter, viewReaderFor, viewWriterFor } from './view-code.js'

/** schemas/ping-block.avsc. */
export interface PingBlock {
  readonly source: number
  readonly mark: Mark | null
  readonly layout: string
  readonly strings: readonly string[]
  readonly pings: Buffer
}

export const pingBlockCodec: Codec<PingBlock> = ownCodec('ping-block')

const BLOCK_BYTES = 256 << 10

export class BlockWriter {
  readonly #layout: string
  readonly #writers: readonly ViewWriter[]

  constructor(layout: Layout) {
    this.#layout = digestOf(layout)
    this.#writers = layout.map(({ fields }) => viewWriterFor(fields))
  }

  /** The pings as blocks of moderate size, in their order. */
  pack(source: number, pings: readonly DecodedPing[]): Buffer[] {
    const blocks: Buffer[] = []
    let cells = new CellWriter()
    for (const ping of pings) {
      this.#write(cells, ping)
      if (cells.size < BLOCK_BYTES) continue
      blocks.push(this.#encode(source, cells, null))
      cells = new CellWriter()
    }
    if (cells.size > 0) blocks.push(this.#encode(source, cells, null))
    return blocks
  }

  /** The block that ends a commit. */
  ending(source: number, mark: Mark): Buffer {
    return this.#encode(source, new CellWriter(), mark)
  }

  #write(cells: CellWriter, ping: DecodedPing): void {
    cells.text(ping.type)
    cells.text(ping.clientId)
    cells.text(ping.documentId)
    cells.number(ping.submitted)
    for (let reader = 0; reader < this.#writers.length; reader++) {
      const section = cells.startSection()
      const view = ping.viewFor(reader)
      if (view) this.#writers[reader](cells, view)
      cells.endSection(section)
    }
  }

  #encode(source: number, { strings, bytes }: CellWriter, mark: Mark | null): Buffer {
    return pingBlockCodec.encode({ source, mark, layout: this.#layout, strings, pings: bytes })
  }
}

/** Where a running topology finds its view of a ping. */
type Source = { readonly section: number; readonly read: ViewReader } | undefined

class BlockPing implements DecodedPing {
  readonly type: string
  readonly clientId: string
  readonly documentId: string
  readonly submitted: number
  readonly #cells: CellReader
  readonly #sections: number
  readonly #sources: readonly Source[]

  constructor(cells: CellReader, sources: readonly Source[]) {
    this.type = cells.text() as string
    this.clientId = cells.text() as string
    this.documentId = cells.text() as string
    this.submitted = cells.number() as number
    this.#cells = cells
    this.#sections = cells.at
    this.#sources = sources
  }

  /** Leaves the cells at the start of the reader's section. */
  isReadBy(reader: number): boolean {
    const source = this.#sources[reader]
    if (!source) return false
    this.#cells.at = this.#sections
    this.#cells.skipSections(source.section)
    return this.#cells.enterSection() > 0
  }

  viewFor(reader: number): Ping | undefined {
    return this.isReadBy(reader) ? this.#sources[reader]?.read(this.#cells, this) : undefined
  }
}

/** Reads blocks that were `written` under one layout for the topologies that run now, which are matched by name. */
export class BlockReader {
  readonly #sections: number
  readonly #sources: readonly Source[]

  constructor(written: Layout, running: Layout) {
    this.#sections = written.length
    this.#sources = running.map(({ name, fields }) => {
      const section = written.findIndex((entry) => entry.name === name)
      if (section < 0) return undefined
      const from = written[section].fields
      const read = viewReaderFor(from)
      if (JSON.stringify(from) === JSON.stringify(fields)) return { section, read }
      const conformed: ViewReader = (cells, header) => {
        const view = read(cells, header)
        return { ...view, ...conform(view, from, fields) }
      }
      return { section, read: conformed }
    })
  }

  unpack(block: PingBlock, into: DecodedPing[]): void {
    const cells = new CellReader(block.pings, block.strings)
    while (!cells.isAtEnd) {
      into.push(new BlockPing(cells, this.#sources))
      cells.skipSections(this.#sections)
    }
  }
}
