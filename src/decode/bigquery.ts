// Turns a row of one of Mozilla's BigQuery tables back into the ping that it was made from. Loading a ping loses how
// its keys were spelt, so the plan supplies them, and only what the plan wants is restored.
import { DELETION_REQUEST } from '../api/ping.js'
import { isObject, type JsonObject, memberOf, parsed } from './json-values.js'
import type { PlanNode } from './plan.js'
import type { GleanTable } from './records.js'

/** The tables have these kinds of Glean metric with a 2 after the name, since the first columns had a wrong type. */
const RENUMBERED = ['url', 'text', 'jwe', 'labeled_rate']
const WORD_START = /(?<=[a-z]\d*)(?=[A-Z])|(?<=[A-Z]\d*)(?=[A-Z][a-z])/g
const NUMERAL = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i
const TUPLE_KEY = /^f(\d{1,3})_$/

const columnNames = new Map<string, string>()

/** The name that Mozilla's pipeline gives the column of a key: `activeGMPlugins` is `active_gm_plugins`. */
export function columnName(key: string): string {
  let name = columnNames.get(key)
  if (name === undefined) {
    const words = key.replace(WORD_START, ' ').match(/[a-z\d]+/gi) ?? []
    name = words.join('_').toLowerCase().replace(/^\d/, '_$&')
    columnNames.set(key, name)
  }
  return name
}

/** The columns that may hold a key, the likeliest first. */
export function columnsFor(key: string): string[] {
  return RENUMBERED.includes(key) ? [`${key}2`, key] : [key, columnName(key)]
}

function pairOf(item: unknown): readonly [string, unknown] | undefined {
  const isTuple = Array.isArray(item) && item.length === 2
  const [key, value] = isTuple ? item : [memberOf(item, 'key'), memberOf(item, 'value')]
  return typeof key === 'string' || (typeof key === 'number' && !isTuple) ? [String(key), value ?? null] : undefined
}

/** The map that was written as `[{key, value}]` or as `[[key, value]]`. */
function mapOf(value: unknown): JsonObject | undefined {
  const pairs = Array.isArray(value) ? value.map(pairOf) : undefined
  return pairs?.every((pair) => pair !== undefined) ? Object.fromEntries(pairs) : undefined
}

/** A histogram in one of the pipeline's short forms: a count, two counts of a boolean, or all of it between semicolons. */
function shortHistogram(text: string, key: string): JsonObject | undefined {
  if (/^\d+$/.test(text)) return { sum: +text, values: /^use_counter/i.test(key) ? { 0: 0, 1: +text } : { 0: +text } }
  const [, no, yes] = /^(\d+),(\d+)$/.exec(text) ?? []
  if (yes) return { sum: +yes, values: { 0: +no, 1: +yes } }
  const [, buckets, type, sum, low, high, counts] = /^(\d+);(\d);(\d+);(\d+),(\d+);([\d:,]*)$/.exec(text) ?? []
  if (counts === undefined) return undefined
  const values = Object.fromEntries([...counts.matchAll(/(\d+):(\d+)/g)].map(([, bucket, count]) => [bucket, +count]))
  return { bucket_count: +buckets, histogram_type: +type, sum: +sum, range: [+low, +high], values }
}

/** An array in an array is a struct with one column, `list`; an array of mixed types has the columns `f0_`, `f1_`. */
function arrayOf(struct: JsonObject): unknown[] | undefined {
  const keys = Object.keys(struct)
  if (keys.length === 1 && Array.isArray(struct.list)) return struct.list
  if (!keys.every((key) => TUPLE_KEY.test(key))) return undefined
  const tuple: unknown[] = []
  for (const key of keys) tuple[Number(key.slice(1, -1))] = struct[key]
  return Array.from(tuple, (item) => item ?? null)
}

function scalarOf(text: string, nodes: readonly PlanNode[]): unknown {
  if (nodes.some(({ kinds }) => kinds.has('text'))) return text
  if (NUMERAL.test(text)) return Number(text)
  return text === 'true' || text === 'false' ? text === 'true' : text
}

/** Each method gives what `nodes` want of a value. `extra` is the part of `additional_properties` at the same path. */
class Restorer {
  /** Otherwise it is a ping in which only the maps have been changed. */
  readonly #isRow: boolean

  constructor(isRow: boolean) {
    this.#isRow = isRow
  }

  value(column: unknown, extra: unknown, nodes: readonly PlanNode[], key: string): unknown {
    const wantsObject = nodes.some(({ object, entries }) => object ?? entries)
    const items = nodes.flatMap((node) => node.items?.each ?? [])
    // A repeated column cannot be null, so an empty one says nothing.
    const isAbsent = column === undefined || column === null || (Array.isArray(column) && column.length === 0)
    if (isAbsent && this.#isRow) return extra === undefined ? undefined : AS_SENT.value(extra, undefined, nodes, key)

    let value = column
    if (typeof value === 'string' && this.#isRow) {
      if (!wantsObject && items.length === 0) return scalarOf(value, nodes)
      const held = /^\s*[[{]/.test(value) ? parsed(value) : wantsObject ? shortHistogram(value, key) : undefined
      return held === undefined ? value : AS_SENT.value(held, undefined, nodes, key)
    }
    if (isObject(value) && items.length > 0 && !wantsObject && this.#isRow) value = arrayOf(value) ?? value
    if (Array.isArray(value) && items.length > 0) {
      return value.map((item, at) => this.value(item, Array.isArray(extra) ? extra[at] : undefined, items, '') ?? null)
    }
    const map = wantsObject && !isAbsent ? mapOf(value) : undefined
    if (map) return this.#object(map, extra, nodes, false)
    if (isObject(value) && wantsObject) return this.#object(value, extra, nodes, this.#isRow)
    // Of any other container, only its kind and whether it is empty can be asked.
    if (Array.isArray(value)) return value.length > 0 ? [null] : []
    return isObject(value) ? (Object.keys(value).length > 0 ? { '': null } : {}) : value
  }

  #object(object: JsonObject, extra: unknown, nodes: readonly PlanNode[], hasColumns: boolean): JsonObject {
    const each = nodes.flatMap(({ entries }) => entries?.each ?? [])
    const wanted = new Map<string, PlanNode[]>()
    for (const node of nodes) {
      for (const [key, member] of node.object?.members ?? []) {
        if (member.kinds.size > 0 || member.object || member.items)
          wanted.set(key, [...(wanted.get(key) ?? each), member])
      }
    }
    const restored: Record<string, unknown> = Object.create(null)
    const others = new Set(
      each.length > 0 ? [...Object.keys(object), ...Object.keys(isObject(extra) ? extra : {})] : [],
    )
    for (const [key, members] of wanted) {
      const column = (hasColumns && columnsFor(key).find((name) => Object.hasOwn(object, name))) || key
      others.delete(column)
      others.delete(key)
      restored[key] = this.value(memberOf(object, column), memberOf(extra, key), members, key)
    }
    for (const key of others) restored[key] = this.value(memberOf(object, key), memberOf(extra, key), each, key)
    return restored
  }
}

const AS_SENT = new Restorer(false)
const FROM_ROW = new Restorer(true)

/** What `plan` wants of the ping that a row was made from, as JSON. */
export function pingOfRow(row: unknown, plan: PlanNode): string {
  const extra = memberOf(row, 'additional_properties')
  return JSON.stringify(FROM_ROW.value(row, typeof extra === 'string' ? parsed(extra) : undefined, [plan], ''))
}

/** What `plan` wants of a ping whose maps were written as pairs, as pyarrow and pandas do, as JSON. */
export function pingWithMaps(ping: unknown, plan: PlanNode): string {
  return JSON.stringify(AS_SENT.value(ping, undefined, [plan], ''))
}

/** Of the pings that Glean's SDK defines, only the deletion request gives these reasons. */
const REASONS_FOR_DELETION: readonly unknown[] = ['at_init', 'set_upload_enabled']
const OTHER_SDK_PINGS = ['baseline', 'events', 'metrics']

/** A Glean table's name is its rows' namespace and type, and no column repeats them unless the export added it. */
export function tableOfGleanRow(row: unknown, given: GleanTable | undefined): GleanTable | undefined {
  const text = (...values: unknown[]): string | undefined => values.find((value) => typeof value === 'string')
  const column = (name: string): unknown => memberOf(memberOf(row, 'metadata'), name) ?? memberOf(row, name)
  const info = memberOf(row, 'ping_info')
  const mayDelete = given === undefined || OTHER_SDK_PINGS.includes(given.type)
  const deletion = mayDelete && REASONS_FOR_DELETION.includes(memberOf(info, 'reason')) && DELETION_REQUEST
  const type = text(column('document_type'), memberOf(info, 'ping_type'), deletion, given?.type)
  const namespace = text(column('document_namespace'), given?.namespace, type === DELETION_REQUEST && 'unknown')
  return type && namespace ? { namespace, type } : undefined
}
