// Tells each reader where its fields are in a ping, also in one that was decoded before the topologies changed.
import stringify from 'fast-json-stable-stringify'
import type { FieldSpec, Fields } from '../api/fields.js'
import { type ViewReader, viewReaderFor } from './view-reader.js'

/** The fields that each topology reads, in the order in which a block holds them. */
export type Layout = readonly { readonly name: string; readonly fields: Fields }[]

/** For each running reader, its section of a ping, or undefined if it was not there when the ping was decoded. */
export type Sections = readonly ({ readonly number: number; readonly read: ViewReader } | undefined)[]

type Values = Record<string, unknown>

const viewReaders = new WeakMap<Fields, ViewReader>()

/** One function for all blocks, so that it is optimised once. */
function sharedViewReader(fields: Fields): ViewReader {
  const read = viewReaders.get(fields) ?? viewReaderFor(fields)
  viewReaders.set(fields, read)
  return read
}

function conformValue(value: unknown, from: FieldSpec | undefined, to: FieldSpec): unknown {
  if (from?.kind !== to.kind || stringify(from.path) !== stringify(to.path)) return 'each' in to ? [] : null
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

export function layoutOf(topologies: Layout): Layout {
  return topologies.map(({ name, fields }) => ({ name, fields }))
}

/** For blocks that were written for these same readers. */
export function sectionsOf(readers: readonly { readonly fields: Fields }[]): Sections {
  return readers.map(({ fields }, number) => ({ number, read: sharedViewReader(fields) }))
}

/** For blocks that were `written` under one layout and are read under another. Topologies are matched by name. */
export function sectionsAcross(written: Layout, running: Layout): Sections {
  return running.map(({ name, fields }) => {
    const number = written.findIndex((entry) => entry.name === name)
    if (number < 0) return undefined
    const from = written[number].fields
    if (JSON.stringify(from) === JSON.stringify(fields)) return { number, read: sharedViewReader(fields) }
    const readAsWritten = viewReaderFor(from)
    const read: ViewReader = (cells, header) => {
      const view = readAsWritten(cells, header)
      return { ...view, ...conform(view, from, fields) }
    }
    return { number, read }
  })
}
