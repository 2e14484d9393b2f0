import type { PingHeader } from '../api/ping.js'
import * as layout from '../kernels/scanner/block-layout.js'
import { LINK_BYTES } from '../kernels/scanner/layout.js'
import { type Block, bytesOfString, viewOf } from './block.js'
import type { Kernel } from './kernel.js'

export interface Header extends Omit<PingHeader, 'type' | 'app'> {
  /** Its type and application, as `kindText` gives them. */
  readonly kind: string
  readonly country: string | null
}

/** A block whose pings are still in the kernel's memory. */
interface OpenBlock {
  /** In the order of their codes. */
  readonly codes: Map<string, number>
  count: number
  /** The address of its last ping. */
  last: number
}

const openBlock = (): OpenBlock => ({ codes: new Map(), count: 0, last: 0 })

/** Writes scanned pings as a block for each partition. Call `take` before their tape is cleared. */
export class BlockWriter {
  readonly #kernel: Kernel
  /** All of the kernel's memory, so that a position in it is an address. */
  readonly #memory: Buffer
  readonly #view: DataView
  readonly #blocks = new Map<number, OpenBlock>()
  readonly #sectionStarts: number[] = []
  #block = openBlock()
  #end: number
  #textBytes = 0

  constructor(kernel: Kernel) {
    this.#kernel = kernel
    this.#memory = Buffer.from(kernel.exports.memory.buffer)
    this.#view = viewOf(this.#memory)
    this.#end = kernel.pings.start
    kernel.codeFor = (text) => this.#codeFor(text)
  }

  /** About how much memory the blocks take. */
  get size(): number {
    return this.#end - this.#kernel.pings.start + this.#textBytes
  }

  /** Adds the ping at `row` of the tape, unless it is too large. `readers` says of each projection whether it reads it. */
  add(partition: number, header: Header, row: number, readers: readonly boolean[]): boolean {
    const { exports, firstFields, pings } = this.#kernel
    const block = this.#open(partition)
    const start = this.#end + LINK_BYTES
    let end = this.#writeHeader(start, header)
    const country = header.country === null ? layout.NULL : this.#codeFor(header.country)
    for (let section = 0; section < readers.length; section++) {
      this.#sectionStarts[section] = readers[section] ? end - start : 0
      if (readers[section]) end = exports.writeSection(end, country, firstFields[section], row, partition)
    }
    for (let section = readers.length - 1; section >= 0; section--, end += layout.SECTION_START_BYTES) {
      this.#view.setUint32(end, this.#sectionStarts[section], true)
    }
    if (end > pings.end) {
      exports.forgetCodes()
      return false
    }
    this.#view.setUint32(start, end - start, true)
    this.#view.setUint32(start - LINK_BYTES, block.last, true)
    block.last = start
    block.count++
    this.#end = end
    return true
  }

  /** Gives the blocks and starts others. Their pings have memory of their own, which may be moved to another thread. */
  take(byClient: boolean): Map<number, Block> {
    const { exports, pings: room } = this.#kernel
    const taken = new Map<number, Block>()
    for (const [partition, { codes, count, last }] of this.#blocks) {
      if (count === 0) continue
      const pings = Buffer.allocUnsafeSlow(exports.gather(this.#end, last, count, byClient) - this.#end)
      this.#memory.copy(pings, 0, this.#end, this.#end + pings.length)
      taken.set(partition, { strings: [...codes.keys()], pings })
    }
    if (this.#blocks.size > 0) exports.forgetCodes()
    this.#blocks.clear()
    this.#end = room.start
    this.#textBytes = 0
    return taken
  }

  #open(partition: number): OpenBlock {
    const known = this.#blocks.get(partition)
    this.#block = known ?? openBlock()
    if (!known) this.#blocks.set(partition, this.#block)
    return this.#block
  }

  #writeHeader(start: number, { kind, clientId, documentId, submitted }: Header): number {
    const ids = start + layout.IDS_AT
    const clientLength = this.#memory.write(clientId, ids)
    const documentLength = this.#memory.write(documentId, ids + clientLength)
    this.#view.setFloat64(start + layout.SUBMITTED_AT, submitted, true)
    this.#view.setUint16(start + layout.CLIENT_LENGTH_AT, clientLength, true)
    this.#view.setUint16(start + layout.DOCUMENT_LENGTH_AT, documentLength, true)
    return this.#kernel.exports.writeVarint(ids + clientLength + documentLength, this.#codeFor(kind))
  }

  #codeFor(text: string): number {
    const { codes } = this.#block
    const known = codes.get(text)
    if (known !== undefined) return known
    this.#textBytes += bytesOfString(text)
    return codes.set(text, codes.size + 1).size
  }
}
