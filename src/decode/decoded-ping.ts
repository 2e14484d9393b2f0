import type { Ping, PingHeader } from '../api/ping.js'
import * as layout from '../kernels/scanner/block-layout.js'
import * as block from './block.js'
import type { Sections } from './block-schema.js'

const PREFIX_BYTES = 4

/** A ping that some topology reads, or a deletion request. It points into a block, and builds only what is asked for. */
export class DecodedPing implements PingHeader {
  readonly strings: readonly string[]
  readonly #bytes: Buffer
  readonly #view: DataView
  readonly #start: number
  readonly #sections: Sections
  /** The first bytes of the client id, which settle most comparisons without a look at the block. */
  readonly #prefix: number
  #kind: block.Kind | undefined
  #clientId: string | undefined
  #documentId: string | undefined

  constructor(bytes: Buffer, view: DataView, start: number, strings: readonly string[], sections: Sections) {
    this.strings = strings
    this.#bytes = bytes
    this.#view = view
    this.#start = start
    this.#sections = sections
    // The ping's next fields follow a short id, and are masked off.
    const pastEnd = 8 * Math.max(PREFIX_BYTES - this.#clientLength(), 0)
    const prefix = (view.getInt32(start + layout.IDS_AT) >> pastEnd) << pastEnd
    // Flipping the sign bit makes signed order that of the bytes.
    this.#prefix = prefix ^ (1 << 31)
  }

  static allIn({ strings, pings }: block.Block, sections: Sections): DecodedPing[] {
    const all = []
    const bytes = Buffer.from(pings.buffer, pings.byteOffset, pings.length)
    const view = block.viewOf(pings)
    for (let start = 0; start < bytes.length; start += view.getUint32(start, true)) {
      all.push(new DecodedPing(bytes, view, start, strings, sections))
    }
    return all
  }

  /** Orders pings by the UTF-8 of their client ids, which is the order of the clients' keys. */
  static compareClients(a: DecodedPing, b: DecodedPing): number {
    if (a.#prefix === b.#prefix) return a.#compareIds(b)
    return a.#prefix < b.#prefix ? -1 : 1
  }

  get type(): string {
    return this.#readKind().type
  }

  get app(): string | null {
    return this.#readKind().app
  }

  get clientId(): string {
    const start = this.#start + layout.IDS_AT
    this.#clientId ??= this.#bytes.toString(undefined, start, start + this.#clientLength())
    return this.#clientId
  }

  get documentId(): string {
    this.#documentId ??= this.#bytes.toString(
      undefined,
      this.#start + layout.IDS_AT + this.#clientLength(),
      this.#idsEnd(),
    )
    return this.#documentId
  }

  get submitted(): number {
    return this.#view.getFloat64(this.#start + layout.SUBMITTED_AT, true)
  }

  get byteLength(): number {
    return this.#view.getUint32(this.#start, true)
  }

  /** Two pings that are found to be of one client then share one string for its id. */
  isFromClientOf(other: DecodedPing): boolean {
    if (DecodedPing.compareClients(this, other) !== 0) return false
    this.#clientId = other.clientId
    return true
  }

  isReadBy(topology: number): boolean {
    return this.#sectionStart(topology) > 0
  }

  /** The ping as the topology at that index sees it, built anew on each call; undefined if it does not read this kind. */
  viewFor(topology: number): Ping | undefined {
    const start = this.#sectionStart(topology)
    if (start === 0) return undefined
    return this.#sections[topology]?.read(this.#bytes, this.#start + start, this.strings, this)
  }

  /** Gives the position after the copy, which can be read only with the same `strings`. */
  copyTo(target: Uint8Array, at: number): number {
    const { byteLength } = this
    target.set(new Uint8Array(this.#bytes.buffer, this.#bytes.byteOffset + this.#start, byteLength), at)
    return at + byteLength
  }

  // These are methods, because V8 calls a private getter by way of its runtime.
  #clientLength(): number {
    return this.#view.getUint16(this.#start + layout.CLIENT_LENGTH_AT, true)
  }

  #readKind(): block.Kind {
    this.#kind ??= block.parseKind(this.strings[block.varintAt(this.#bytes, this.#idsEnd()) - 1])
    return this.#kind
  }

  #idsEnd(): number {
    const documentLength = this.#view.getUint16(this.#start + layout.DOCUMENT_LENGTH_AT, true)
    return this.#start + layout.IDS_AT + this.#clientLength() + documentLength
  }

  #compareIds(other: DecodedPing): number {
    const shift = other.#start - this.#start
    let at = this.#start + layout.IDS_AT
    const end = at + Math.min(this.#clientLength(), other.#clientLength())
    while (at + 4 <= end && this.#view.getInt32(at, true) === other.#view.getInt32(at + shift, true)) at += 4
    while (at < end && this.#bytes[at] === other.#bytes[at + shift]) at++
    return at < end ? this.#bytes[at] - other.#bytes[at + shift] : this.#clientLength() - other.#clientLength()
  }

  #sectionStart(topology: number): number {
    const section = this.#sections[topology]
    if (!section) return 0
    return this.#view.getUint32(this.#start + this.byteLength - layout.SECTION_START_BYTES * (section.number + 1), true)
  }
}
