import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { FieldSpec, Fields } from '../../ping/fields.js'

/** The fields that each topology reads, in the order in which a block holds them. */
export type Layout = readonly { readonly name: string; readonly fields: Fields }[]

export function layoutOf(topologies: Layout): Layout {
  return topologies.map(({ name, fields }) => ({ name, fields }))
}

export function digestOf(layout: Layout): string {
  return createHash('sha256').update(JSON.stringify(layout)).digest('hex').slice(0, 16)
}

export function layoutKey(digest: string): string {
  return stringify({ layout: digest })
}

type Values = Record<string, unknown>

function conformValue(value: unknown, from: FieldSpec | undefined, to: FieldSpec): unknown {
  if (from?.kind !== to.kind || stringify(from.path) !== stringify(to.path)) return 'each' in to ? [] : null
  if ('fields' in to && 'fields' in from) return value && conform(value as Values, from.fields, to.fields)
  if (!('each' in to && 'each' in from)) return value
  const each = (item: unknown): unknown => conformValue(item, from.each, to.each)
  if (to.kind === 'items') return (value as unknown[]).map(each).filter((item) => item !== null)
  return (value as [string, unknown][]).map(([key, item]) => [key, each(item)]).filter(([, item]) => item !== null)
}

/** For a ping that was decoded before a topology changed its fields: one that was not read then counts as absent. */
export function conform(values: Values, from: Fields, to: Fields): Values {
  const conformed = Object.entries(to).map(([name, spec]) => [
    name,
    conformValue(values[name], Object.hasOwn(from, name) ? from[name] : undefined, spec),
  ])
  return Object.fromEntries(conformed)
}
