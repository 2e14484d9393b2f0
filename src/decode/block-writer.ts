import type { PingHeader } from '../api/ping.js'
import { STRING, TAG_BITS, TAG_MASK } from '../kernels/scanner/layout.js'
import * as block from './block.js'
import { CellWriter, LONGEST_CELL } from './cells.js'
import type { Tape } from './tape.js'
import type { ViewWriter } from './view-writer.js'

const MOST_BYTES_IN_A_CODE_UNIT = 3

/** Writes scanned pings as a block. It must be taken before their tape starts again. */
export class BlockWriter extends CellWriter {
  /** By the index of a string on the tape, its cell here, or 0. It saves a hash lookup for every text. */
  #cellsOfTape = new Int32Array(1024)
  readonly #sectionStarts: number[] = []

  /** `writers` has one for each reader that reads the ping at `row`. */
  add(
    { type, clientId, documentId, submitted }: PingHeader,
    country: string | null,
    tape: Tape,
    row: number,
    writers: readonly (ViewWriter | undefined)[],
  ): void {
    const start = this.end
    this.makeRoom(block.IDS_AT + MOST_BYTES_IN_A_CODE_UNIT * (clientId.length + documentId.length) + LONGEST_CELL)
    this.view.setFloat64(start + block.SUBMITTED_AT, submitted, true)
    this.end += block.IDS_AT
    this.#addId(clientId, start + block.CLIENT_LENGTH_AT)
    this.#addId(documentId, start + block.DOCUMENT_LENGTH_AT)
    this.text(type)

    const countryCell = country === null ? 0 : this.cellFor(country)
    for (let reader = 0; reader < writers.length; reader++) {
      const write = writers[reader]
      this.#sectionStarts[reader] = write ? this.end - start : 0
      if (!write) continue
      this.makeRoom(LONGEST_CELL)
      this.count(countryCell)
      write(tape, row, this)
    }
    this.makeRoom(block.BYTES_IN_A_PLACE * writers.length)
    for (let reader = writers.length - 1; reader >= 0; reader--, this.end += block.BYTES_IN_A_PLACE) {
      this.view.setUint32(this.end, this.#sectionStarts[reader], true)
    }
    this.view.setUint32(start, this.end - start, true)
  }

  tapedText(tape: Tape, cell: number): void {
    if ((cell & TAG_MASK) === STRING) this.tapedString(tape, cell >> TAG_BITS)
    else this.count(0)
  }

  tapedString(tape: Tape, index: number): void {
    const known = index < this.#cellsOfTape.length ? this.#cellsOfTape[index] : 0
    this.count(known || this.#learn(tape, index))
  }

  /** The pings are in memory of their own, which may be moved to another thread. */
  take(): block.Block & { readonly pings: Uint8Array<ArrayBuffer> } {
    const pings = Buffer.allocUnsafeSlow(this.end)
    this.bytes.copy(pings, 0, 0, this.end)
    const strings = [...this.strings]
    this.clear()
    this.#cellsOfTape.fill(0)
    return { strings, pings }
  }

  #addId(id: string, lengthAt: number): void {
    const length = this.bytes.write(id, this.end)
    this.view.setUint16(lengthAt, length, true)
    this.end += length
  }

  #learn(tape: Tape, index: number): number {
    if (index >= this.#cellsOfTape.length) {
      const larger = new Int32Array(2 * index)
      larger.set(this.#cellsOfTape)
      this.#cellsOfTape = larger
    }
    this.#cellsOfTape[index] = this.cellFor(tape.string(index))
    return this.#cellsOfTape[index]
  }
}
