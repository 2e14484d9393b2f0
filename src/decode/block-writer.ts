import { areByPosition, type FieldSpec, type Fields } from '../api/fields.js'
import type { PingHeader } from '../api/ping.js'
import { ELEMENT_KEY, NEXT_ELEMENT, STRING, TAG_BITS, TAG_MASK } from '../kernels/scanner/layout.js'
import * as block from './block.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

const MOST_BYTES_IN_A_CODE_UNIT = 3

/** Writes scanned pings as a block. Call `take` before their tape is cleared. */
export class BlockWriter extends block.FieldWriter {
  /** For each string on the tape, its code in this block, or 0. It saves a hash lookup for every text. */
  #codesOfTape = new Int32Array(1024)
  readonly #sectionStarts: number[] = []

  /** `writers` has an entry for each projection, which is undefined if it does not read the ping at `row`. */
  add(
    { kind, clientId, documentId, submitted }: Omit<PingHeader, 'type' | 'app'> & { readonly kind: string },
    country: string | null,
    tape: Tape,
    row: number,
    writers: readonly (SectionWriter | undefined)[],
  ): void {
    const start = this.end
    this.makeRoom(
      block.IDS_AT + MOST_BYTES_IN_A_CODE_UNIT * (clientId.length + documentId.length) + block.LONGEST_FIELD,
    )
    this.view.setFloat64(start + block.SUBMITTED_AT, submitted, true)
    this.end += block.IDS_AT
    this.#addId(clientId, start + block.CLIENT_LENGTH_AT)
    this.#addId(documentId, start + block.DOCUMENT_LENGTH_AT)
    this.text(kind)

    const countryCode = country === null ? 0 : this.codeFor(country)
    for (let section = 0; section < writers.length; section++) {
      const write = writers[section]
      this.#sectionStarts[section] = write ? this.end - start : 0
      if (!write) continue
      this.makeRoom(block.LONGEST_FIELD)
      this.varint(countryCode)
      write(tape, row, this)
    }
    this.makeRoom(block.SECTION_START_BYTES * writers.length)
    for (let section = writers.length - 1; section >= 0; section--, this.end += block.SECTION_START_BYTES) {
      this.view.setUint32(this.end, this.#sectionStarts[section], true)
    }
    this.view.setUint32(start, this.end - start, true)
  }

  tapedText(tape: Tape, cell: number): void {
    if ((cell & TAG_MASK) === STRING) this.tapedString(tape, cell >> TAG_BITS)
    else this.varint(0)
  }

  tapedString(tape: Tape, index: number): void {
    const known = index < this.#codesOfTape.length ? this.#codesOfTape[index] : 0
    this.varint(known || this.#newCode(tape, index))
  }

  /** Gives the block and starts another. Its pings have memory of their own, which may be moved to another thread. */
  take(): block.Block {
    const pings = Buffer.allocUnsafeSlow(this.end)
    this.bytes.copy(pings, 0, 0, this.end)
    const strings = [...this.strings]
    this.clear()
    this.#codesOfTape.fill(0)
    return { strings, pings }
  }

  #addId(id: string, lengthAt: number): void {
    const length = this.bytes.write(id, this.end)
    this.view.setUint16(lengthAt, length, true)
    this.end += length
  }

  #newCode(tape: Tape, index: number): number {
    if (index >= this.#codesOfTape.length) {
      const larger = new Int32Array(2 * index)
      larger.set(this.#codesOfTape)
      this.#codesOfTape = larger
    }
    this.#codesOfTape[index] = this.codeFor(tape.string(index))
    return this.#codesOfTape[index]
  }
}

/** Copies one projection's fields, in their order, from the tape to a block. */
export type SectionWriter = (tape: Tape, row: number, out: BlockWriter) => void

/** The source code of a `SectionWriter`. In it, `row` is the row of the tape that holds the cells of `node`. */
class WriterSource {
  readonly helpers: string[] = []
  /** A bound on the fields that are written from the start of one list element to that of the next. */
  mostFields = 0

  members(fields: Fields, node: PlanNode): string {
    return Object.values(fields)
      .map((spec) => this.#value(spec, node))
      .join('\n')
  }

  #value(spec: FieldSpec, from: PlanNode): string {
    this.mostFields += 2
    let node = from
    let row = 'row'
    for (const step of spec.path) {
      if (typeof step === 'number') {
        const { cell, each } = node.asList('items')
        row = `tape.itemAt(cells[${row} + ${cell}], ${step})`
        node = each
      } else {
        row = `cells[${row} + ${node.asObject().cell}]`
        node = node.member(step)
      }
    }
    if (spec.kind === 'object') return this.#call(this.#object(spec.fields, node), row)
    if ('each' in spec) {
      const { cell, each } = node.asList(spec.kind)
      return this.#call(this.#list(spec.kind, cell, this.#value(spec.each, each)), row)
    }
    const cell = `cells[${row} + ${node.asScalar()}]`
    if (spec.kind === 'text') return `out.tapedText(tape, ${cell});`
    return `out.${spec.kind === 'flag' || spec.kind === 'exists' ? 'flag' : 'number'}(tape.${spec.kind}(${cell}));`
  }

  #call(body: string, row: string): string {
    const name = `write${this.helpers.length}`
    this.helpers.push(`function ${name}(tape, cells, row, out) { ${body} }`)
    return `${name}(tape, cells, ${row}, out);`
  }

  #object(fields: Fields, node: PlanNode): string {
    return `
      if (cells[row + ${(areByPosition(fields) ? node.asList('items') : node.asObject()).cell}] === 0) return out.flag(null);
      out.flag(true);
      ${this.members(fields, node)}`
  }

  #list(kind: 'entries' | 'items', cell: number, value: string): string {
    return `
      const first = cells[row + ${cell}];
      let length = 0;
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) length++;
      out.varint(2 * length + (first < 0 ? 1 : 0));
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) {
        out.makeRoom(ROOM);
        ${kind === 'entries' ? `out.tapedString(tape, cells[row + ${ELEMENT_KEY}]);` : ''}
        ${value}
      }`
  }
}

/** `plan` must have been made with `fields` among the wanted. */
export function sectionWriterFor(fields: Fields, plan: PlanNode): SectionWriter {
  const source = new WriterSource()
  const members = source.members(fields, plan)
  const code = `const ROOM = ${source.mostFields * block.LONGEST_FIELD};
    ${source.helpers.join('\n')}
    return function writeSection(tape, row, out) { const { cells } = tape; out.makeRoom(ROOM); ${members} }`
  return new Function(code)()
}
