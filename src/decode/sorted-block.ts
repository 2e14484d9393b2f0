import { type Block, SUBMITTED_AT, viewOf } from './block.js'
import { DecodedPing } from './decoded-ping.js'
import type { PingCursor } from './merge.js'
import type { Sections } from './sections.js'

/** Sorts the pings of a block by client. The thread that wrote it still has it in its cache, so it should call this. */
export function sortBlock(block: Block): void {
  const unsorted = { strings: block.strings, pings: Buffer.from(block.pings) }
  let at = 0
  for (const ping of DecodedPing.allIn(unsorted, []).sort(DecodedPing.compareClients)) at = ping.copyTo(block.pings, at)
}

/** The pings of a block that has been sorted. None is an object until it is reached. */
export class SortedBlock implements Iterable<DecodedPing> {
  readonly length: number = 0
  /** The latest submission time. */
  readonly latest = Number.NEGATIVE_INFINITY
  readonly #bytes: Buffer
  readonly #view: DataView
  readonly #strings: readonly string[]
  readonly #sections: Sections

  constructor({ strings, pings }: Block, sections: Sections) {
    this.#bytes = Buffer.from(pings.buffer, pings.byteOffset, pings.length)
    this.#view = viewOf(pings)
    this.#strings = strings
    this.#sections = sections
    for (let start = 0; start < pings.length; start += this.#view.getUint32(start, true)) {
      this.length++
      this.latest = Math.max(this.latest, this.#view.getFloat64(start + SUBMITTED_AT, true))
    }
  }

  cursor(): PingCursor {
    let start = 0
    return {
      next: (): DecodedPing | undefined => {
        if (start === this.#bytes.length) return undefined
        const ping = new DecodedPing(this.#bytes, this.#view, start, this.#strings, this.#sections)
        start += ping.byteLength
        return ping
      },
    }
  }

  *[Symbol.iterator](): Iterator<DecodedPing> {
    const cursor = this.cursor()
    for (let ping = cursor.next(); ping; ping = cursor.next()) yield ping
  }
}
