// Generates the function that copies one reader's fields from the scanner's tape to cells, in the order of the fields.
// An object starts with a true flag, or is a null one. A list starts with twice its length, plus 1 if a key may occur twice.

import type { FieldSpec, Fields } from '../api/fields.js'
import { ELEMENT_KEY, NEXT_ELEMENT } from '../kernels/scanner/layout.js'
import type { BlockWriter } from './block-writer.js'
import { LONGEST_CELL } from './cells.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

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
