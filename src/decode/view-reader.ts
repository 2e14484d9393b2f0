// Generates the function that builds one reader's object from what view-writer.ts wrote. An object literal with fixed
// keys is several times as fast as adding keys in a loop, and gives the topology objects of one shape.

import type { FieldSpec, Fields } from '../api/fields.js'
import type { Ping, PingHeader } from '../api/ping.js'
import { propertyKey } from '../util/text.js'
import type { CellReader } from './cells.js'

export type ViewReader = (cells: CellReader, header: PingHeader) => Ping

type Entry = readonly [string, unknown]

function lastOfEachKey(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries)].filter(([, value]) => value !== null)
}

class ReaderSource {
  readonly helpers: string[] = []

  properties(fields: Fields): string {
    return Object.entries(fields)
      .map(([name, spec]) => `${propertyKey(name)}: ${this.#value(spec)},`)
      .join('\n')
  }

  #value(spec: FieldSpec): string {
    if (spec.kind === 'object') return `(cells.flag() === null ? null : { ${this.properties(spec.fields)} })`
    if ('each' in spec) return this.#list(spec.kind, this.#value(spec.each))
    return `cells.${spec.kind === 'text' || spec.kind === 'flag' ? spec.kind : 'number'}()`
  }

  /** Made at its full length, since an array that grows takes room for 17. */
  #list(kind: 'entries' | 'items', value: string): string {
    const name = `readList${this.helpers.length}`
    this.helpers.push(`function ${name}(cells) {
      const head = cells.count()
      const mayRepeat = (head & 1) === 1
      const list = new Array(head >> 1)
      let used = 0
      for (let left = head >> 1; left > 0; left--) {
        ${kind === 'entries' ? 'const key = cells.text()' : ''}
        const value = ${value}
        if (value !== null || mayRepeat) list[used++] = ${kind === 'entries' ? '[key, value]' : 'value'}
      }
      if (used < list.length) list.length = used
      return mayRepeat ? lastOfEachKey(list) : list
    }`)
    return `${name}(cells)`
  }
}

/** The cells start with the country. */
export function viewReaderFor(fields: Fields): ViewReader {
  const source = new ReaderSource()
  const properties = source.properties(fields)
  const code = `${source.helpers.join('\n')}
    return function readView(cells, { type, clientId, documentId, submitted }) {
      const day = Math.floor(submitted / 86_400_000_000)
      return { type, clientId, documentId, submitted, day, country: cells.text(), ${properties} }
    }`
  return new Function('lastOfEachKey', code)(lastOfEachKey)
}
