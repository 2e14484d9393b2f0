import type { FieldSpec, Fields } from '../api/fields.js'
import type { PingHeader } from '../api/ping.js'
import { ELEMENT_KEY, NEXT_ELEMENT, STRING, TAG_BITS, TAG_MASK } from '../kernels/scanner/layout.js'
import * as block from './block.js'
import { CellWriter, LONGEST_CELL } from './block.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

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

// Generates the function that copies one reader's fields from the scanner's tape to cells, in the order of the fields.
// An object starts with a true flag, or is a null one. A list starts with twice its length, plus 1 if a key may occur twice.

export type ViewWriter = (tape: Tape, row: number, out: BlockWriter) => void

/** Writes statements over `tape`, its `cells`, and a `row`, which is the one that holds the cells of `node`. */
class WriterSource {
  readonly helpers: string[] = []
  /** At least as many as are written from the start of one list element to that of the next. */
  cells = 0

  members(fields: Fields, node: PlanNode): string {
    return Object.values(fields)
      .map((spec) => this.#value(spec, node))
      .join('\n')
  }

  #value(spec: FieldSpec, from: PlanNode): string {
    this.cells += 2
    let node = from
    let row = 'row'
    for (const key of spec.path) {
      row = `cells[${row} + ${node.asObject().cell}]`
      node = node.member(key)
    }
    if (spec.kind === 'object') return this.#call(this.#object(spec.fields, node), row)
    if ('each' in spec) {
      const { cell, each } = node.asList(spec.kind)
      return this.#call(this.#list(spec.kind, cell, this.#value(spec.each, each)), row)
    }
    const cell = `cells[${row} + ${node.asScalar()}]`
    if (spec.kind === 'text') return `out.tapedText(tape, ${cell});`
    return `out.${spec.kind === 'flag' ? 'flag' : 'number'}(tape.${spec.kind}(${cell}));`
  }

  #call(body: string, row: string): string {
    const name = `write${this.helpers.length}`
    this.helpers.push(`function ${name}(tape, cells, row, out) { ${body} }`)
    return `${name}(tape, cells, ${row}, out);`
  }

  #object(fields: Fields, node: PlanNode): string {
    return `
      if (cells[row + ${node.asObject().cell}] === 0) return out.flag(null);
      out.flag(true);
      ${this.members(fields, node)}`
  }

  #list(kind: 'entries' | 'items', cell: number, value: string): string {
    return `
      const first = cells[row + ${cell}];
      let length = 0;
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) length++;
      out.count(2 * length + (first < 0 ? 1 : 0));
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) {
        out.makeRoom(ROOM);
        ${kind === 'entries' ? `out.tapedString(tape, cells[row + ${ELEMENT_KEY}]);` : ''}
        ${value}
      }`
  }
}

/** `plan` must have been made with `fields` among the wanted. */
export function viewWriterFor(fields: Fields, plan: PlanNode): ViewWriter {
  const source = new WriterSource()
  const members = source.members(fields, plan)
  const code = `const ROOM = ${source.cells * LONGEST_CELL};
    ${source.helpers.join('\n')}
    return function writeView(tape, row, out) { const { cells } = tape; out.makeRoom(ROOM); ${members} }`
  return new Function(code)()
}
