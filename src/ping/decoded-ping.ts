import * as block from './block.js'
import { CellReader } from './cells.js'
import type { Ping, PingHeader } from './ping.js'
import type { Sections } from './sections.js'

const BYTES_IN_A_RANK = 4

/** A ping that some reader reads, or a deletion request. It is a place in a block, and builds only what is asked. */
export class DecodedPing implements PingHeader {
  readonly strings: readonly string[]
  readonly #bytes: Buffer
  readonly #start: number
  readonly #sections: Sections
  /** The first bytes of the client id, which settle most comparisons without a look at the block. */
  readonly #rank: number
  #clientId: string | undefined
  #documentId: string | undefined

  constructor(bytes: Buffer, start: number, strings: readonly string[], sections: Sections) {
    this.strings = strings
    this.#bytes = bytes
    this.#start = start
    this.#sections = sections
    const length = this.#clientLength
    let rank = 0
    for (let at = 0; at < BYTES_IN_A_RANK; at++)
      rank = (rank << 8) | (at < length ? bytes[start + block.IDS_AT + at] : 0)
    // Flipping the sign bit makes signed order that of the bytes.
    this.#rank = rank ^ (1 << 31)
  }

  /** The pings of a block, in input order. */
  static allIn({ strings, pings }: block.Block, sections: Sections, into: DecodedPing[] = []): DecodedPing[] {
    const bytes = Buffer.from(pings.buffer, pings.byteOffset, pings.length)
    for (let start = 0; start < bytes.length; start += block.uint32At(bytes, start)) {
      into.push(new DecodedPing(bytes, start, strings, sections))
    }
    return into
  }

  /** By the UTF-8 of their client ids, which is the order of the clients' keys. */
  static compareClients(a: DecodedPing, b: DecodedPing): number {
    if (a.#rank !== b.#rank) return a.#rank < b.#rank ? -1 : 1
    const aBytes = a.#bytes
    const bBytes = b.#bytes
    const shift = b.#start - a.#start
    const from = a.#start + block.IDS_AT
    const until = from + Math.min(a.#clientLength, b.#clientLength)
    for (let at = from; at < until; at++) if (aBytes[at] !== bBytes[at + shift]) return aBytes[at] - bBytes[at + shift]
    return a.#clientLength - b.#clientLength
  }

  get type(): string {
    return new CellReader(this.#bytes, this.#idsEnd, this.strings).text() as string
  }

  get clientId(): string {
    const start = this.#start + block.IDS_AT
    this.#clientId ??= this.#bytes.toString(undefined, start, start + this.#clientLength)
    return this.#clientId
  }

  get documentId(): string {
    this.#documentId ??= this.#bytes.toString(undefined, this.#start + block.IDS_AT + this.#clientLength, this.#idsEnd)
    return this.#documentId
  }

  get submitted(): number {
    return this.#bytes.readDoubleLE(this.#start + block.SUBMITTED_AT)
  }

  get byteLength(): number {
    return block.uint32At(this.#bytes, this.#start)
  }

  /** If it is, they share one string for the id from then on. */
  isFromClientOf(other: DecodedPing): boolean {
    if (DecodedPing.compareClients(this, other) !== 0) return false
    this.#clientId = other.clientId
    return true
  }

  isReadBy(reader: number): boolean {
    return this.#sectionStart(reader) > 0
  }

  /** The ping for the reader at that index, built anew on each call; undefined if it does not read this kind. */
  viewFor(reader: number): Ping | undefined {
    const start = this.#sectionStart(reader)
    if (start === 0) return undefined
    return this.#sections[reader]?.read(new CellReader(this.#bytes, this.#start + start, this.strings), this)
  }

  /** Gives the position after it. The copy needs the same `strings`. */
  copyTo(target: Uint8Array, at: number): number {
    const { byteLength } = this
    this.#bytes.copy(target, at, this.#start, this.#start + byteLength)
    return at + byteLength
  }

  get #clientLength(): number {
    return block.uint16At(this.#bytes, this.#start + block.CLIENT_LENGTH_AT)
  }

  get #idsEnd(): number {
    const documentLength = block.uint16At(this.#bytes, this.#start + block.DOCUMENT_LENGTH_AT)
    return this.#start + block.IDS_AT + this.#clientLength + documentLength
  }

  #sectionStart(reader: number): number {
    const section = this.#sections[reader]
    if (!section) return 0
    return block.uint32At(this.#bytes, this.#start + this.byteLength - block.BYTES_IN_A_PLACE * (section.number + 1))
  }
}
