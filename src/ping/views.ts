// Generates the function that builds one reader's object from a tape. An object literal with fixed keys is several
// times as fast as adding keys in a loop, and gives the topology objects of one shape.
import { ELEMENT_KEY, NEXT_ELEMENT } from '../kernels/scanner/layout.js'
import type { FieldSpec, Fields } from './fields.js'
import type { Ping, PingHeader } from './ping.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

export type ViewBuilder = (tape: Tape, row: number, ping: PingHeader & { readonly country: string | null }) => Ping

type Entry = readonly [string, unknown]

function lastOfEachKey(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries)].filter(([, value]) => value !== null)
}

/** In a literal, a plain `"__proto__"` key would set the prototype. */
function propertyKey(name: string): string {
  return name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)
}

/** Writes expressions over `tape`, its `cells` and a `row`, which is the one that holds the cells of `node`. */
class ViewSource {
  readonly helpers: string[] = []

  properties(fields: Fields, node: PlanNode): string {
    return Object.entries(fields)
      .map(([name, spec]) => `${propertyKey(name)}: ${this.#value(spec, node)},`)
      .join('\n')
  }

  #value(spec: FieldSpec, from: PlanNode): string {
    let node = from
    let row = 'row'
    for (const key of spec.path) {
      row = `cells[${row} + ${node.asObject().cell}]`
      node = node.member(key)
    }
    if (spec.kind === 'object') return this.#call(this.#object(spec.fields, node), row)
    if (!('each' in spec)) return `tape.${spec.kind}(cells[${row} + ${node.asScalar()}])`
    const { cell, each } = node.asList(spec.kind)
    return this.#call(this.#list(spec.kind, cell, this.#value(spec.each, each)), row)
  }

  #call(body: string, row: string): string {
    const name = `read${this.helpers.length}`
    this.helpers.push(`function ${name}(tape, cells, row) { ${body} }`)
    return `${name}(tape, cells, ${row})`
  }

  #object(fields: Fields, node: PlanNode): string {
    return `return cells[row + ${node.asObject().cell}] === 0 ? null : { ${this.properties(fields, node)} }`
  }

  /** It is counted first, since an array that grows takes room for 17. */
  #list(kind: 'entries' | 'items', cell: number, value: string): string {
    const element = kind === 'items' ? 'value' : `[tape.string(cells[row + ${ELEMENT_KEY}]), value]`
    return `
      const first = cells[row + ${cell}]
      const mayRepeat = first < 0
      let length = 0
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) length++
      const list = new Array(length)
      let used = 0
      for (row = Math.abs(first); row !== 0; row = cells[row + ${NEXT_ELEMENT}]) {
        const value = ${value}
        if (value !== null || mayRepeat) list[used++] = ${element}
      }
      if (used < length) list.length = used
      return mayRepeat ? lastOfEachKey(list) : list`
  }
}

/** `plan` must have been made with `fields` among the wanted. */
export function viewBuilderFor(fields: Fields, plan: PlanNode): ViewBuilder {
  const source = new ViewSource()
  const properties = source.properties(fields, plan)
  const code = `
    ${source.helpers.join('\n')}
    return function view(tape, row, { type, clientId, documentId, submitted, country }) {
      const { cells } = tape
      const day = Math.floor(submitted / 86_400_000_000)
      return { type, clientId, documentId, submitted, day, country, ${properties} }
    }`
  return new Function('lastOfEachKey', code)(lastOfEachKey)
}
