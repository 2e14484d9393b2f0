// Reads each topology's section of a ping, also of one that was decoded before the topologies changed.

import stringify from 'fast-json-stable-stringify'
import type { FieldSpec, Fields } from '../api/fields.js'
import type { Ping, PingHeader } from '../api/ping.js'
import { propertyKey } from '../util/text.js'
import type { FieldReader } from './block.js'

/** The fields that each topology reads, in the order in which a block holds them. */
export type BlockSchema = readonly { readonly name: string; readonly fields: Fields }[]

/** For each running topology, its section of a block's pings; undefined if the block was written without it. */
export type Sections = readonly ({ readonly number: number; readonly read: SectionReader } | undefined)[]

/** Builds the object that a topology sees from its section, which starts with the country. */
type SectionReader = (input: FieldReader, header: PingHeader) => Ping

type Values = Record<string, unknown>
type Entry = readonly [string, unknown]

function lastOfEachKey(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries)].filter(([, value]) => value !== null)
}

/** The source code of a `SectionReader`. */
class ReaderSource {
  readonly helpers: string[] = []

  properties(fields: Fields): string {
    return Object.entries(fields)
      .map(([name, spec]) => `${propertyKey(name)}: ${this.#value(spec)},`)
      .join('\n')
  }

  #value(spec: FieldSpec): string {
    if (spec.kind === 'object') return `(input.flag() === null ? null : { ${this.properties(spec.fields)} })`
    if ('each' in spec) return this.#list(spec.kind, this.#value(spec.each))
    if (spec.kind === 'exists') return 'input.flag()'
    return `input.${spec.kind === 'text' || spec.kind === 'flag' ? spec.kind : 'number'}()`
  }

  /** A list is made at its full length, since an array that grows takes room for 17. */
  #list(kind: 'entries' | 'items', value: string): string {
    const name = `readList${this.helpers.length}`
    this.helpers.push(`function ${name}(input) {
      const head = input.varint()
      const mayRepeat = (head & 1) === 1
      const list = new Array(head >> 1)
      let used = 0
      for (let left = head >> 1; left > 0; left--) {
        ${kind === 'entries' ? 'const key = input.text()' : ''}
        const value = ${value}
        if (value !== null || mayRepeat) list[used++] = ${kind === 'entries' ? '[key, value]' : 'value'}
      }
      if (used < list.length) list.length = used
      return mayRepeat ? lastOfEachKey(list) : list
    }`)
    return `${name}(input)`
  }
}

/**
 * The function is generated, because an object literal with fixed keys is several times as fast as adding keys in a
 * loop, and gives the topology objects of one shape.
 */
function sectionReaderFor(fields: Fields): SectionReader {
  const source = new ReaderSource()
  const properties = source.properties(fields)
  const code = `${source.helpers.join('\n')}
    return function readSection(input, { type, app, clientId, documentId, submitted }) {
      const day = Math.floor(submitted / 86_400_000_000)
      return { type, app, clientId, documentId, submitted, day, country: input.text(), ${properties} }
    }`
  return new Function('lastOfEachKey', code)(lastOfEachKey)
}

const sectionReaders = new WeakMap<Fields, SectionReader>()

/** Gives one function for all blocks, so that it is optimised once. */
function sharedSectionReader(fields: Fields): SectionReader {
  const read = sectionReaders.get(fields) ?? sectionReaderFor(fields)
  sectionReaders.set(fields, read)
  return read
}

function conformValue(value: unknown, from: FieldSpec | undefined, to: FieldSpec): unknown {
  const isOfKind = from?.kind === to.kind || (from?.kind === 'integer' && to.kind === 'count')
  if (!from || !isOfKind || stringify(from.path) !== stringify(to.path))
    return 'each' in to ? [] : to.kind === 'exists' ? false : null
  if ('fields' in to && 'fields' in from) return value && conform(value as Values, from.fields, to.fields)
  if (!('each' in to && 'each' in from)) return value
  const each = (item: unknown): unknown => conformValue(item, from.each, to.each)
  if (to.kind === 'items') return (value as unknown[]).map(each).filter((item) => item !== null)
  return (value as [string, unknown][]).map(([key, item]) => [key, each(item)]).filter(([, item]) => item !== null)
}

/** A field that was not read when the ping was decoded counts as absent. */
function conform(values: Values, from: Fields, to: Fields): Values {
  const conformed = Object.entries(to).map(([name, spec]) => [
    name,
    conformValue(values[name], Object.hasOwn(from, name) ? from[name] : undefined, spec),
  ])
  return Object.fromEntries(conformed)
}

export function blockSchemaOf(topologies: BlockSchema): BlockSchema {
  return topologies.map(({ name, fields }) => ({ name, fields }))
}

/** For blocks that were written for these same projections. */
export function sectionsOf(projections: readonly { readonly fields: Fields }[]): Sections {
  return projections.map(({ fields }, number) => ({ number, read: sharedSectionReader(fields) }))
}

/** For blocks that were `written` under one schema and are read under another. Topologies are matched by name. */
export function sectionsAcross(written: BlockSchema, running: BlockSchema): Sections {
  return running.map(({ name, fields }) => {
    const number = written.findIndex((entry) => entry.name === name)
    if (number < 0) return undefined
    const from = written[number].fields
    if (JSON.stringify(from) === JSON.stringify(fields)) return { number, read: sharedSectionReader(fields) }
    const readAsWritten = sectionReaderFor(from)
    const read: SectionReader = (input, header) => {
      const view = readAsWritten(input, header)
      return { ...view, ...conform(view, from, fields) }
    }
    return { number, read }
  })
}
