// From a table's definition to what its fold and its rows need.

import { days } from '../period.js'
import { hyphenated, type PingKind } from '../ping.js'
import { check } from '../slips.js'
import type { ValueColumn } from '../table.js'
import { COUNTERS, type Counter } from './counter.js'
import { checkMeasure, checkSummary, type Summary, spanOf } from './definition.js'
import type { Condition, Measure } from './measures.js'
import { type Reader, Sources, type Value } from './values.js'

/** A measure that counts, as every one but a ratio does. */
export interface Counted extends Counter {
  readonly name: string
  readonly about: string
  /** Tells it from any measure that would give its sums another meaning. It starts their names. */
  readonly id: string
  readonly isDistinct: boolean
  /** The days that it counts over, if they are more than a window. */
  readonly span: number | undefined
  readonly takes: 'number' | 'string'
  /** The types of the pings that it counts. */
  readonly types: readonly string[]
  readonly where: Reader | undefined
  readonly value: Reader
}

export type Ratio = Extract<Measure, { measure: 'ratio' }> & { readonly name: string }

export interface Plan extends Required<Pick<Summary, 'reads' | 'period' | 'newest'>> {
  readonly sources: Sources
  readonly where: Reader | undefined
  readonly keys: readonly (Reader & { readonly name: string })[]
  readonly counted: readonly Counted[]
  readonly ratios: readonly Ratio[]
}

const FIELD_KINDS = {
  number: ['number', 'integer', 'int32', 'count'],
  string: ['text'],
  key: ['text', 'number', 'integer', 'int32', 'count', 'flag', 'exists'],
} as const

/** What a measure counts once is in several rows of a window if the keys can differ for it. */
function totalOf({ keys, newest }: Pick<Plan, 'keys' | 'newest'>, isDistinct: boolean, ofItem: boolean): ValueColumn {
  const isOverlapping = (key: Reader): boolean => (key.ofItem ? !ofItem : isDistinct && !newest)
  if (!keys.some(isOverlapping)) return { kind: 'sum' }
  return { kind: 'distinct', addsUpOver: keys.filter((key) => !isOverlapping(key)).map(({ name }) => name) }
}

function aboutOf(
  { measure, value, options }: Exclude<Measure, { measure: 'ratio' }>,
  span: number | undefined,
): string {
  if (options.about !== undefined) return options.about
  const path = value && 'path' in value && value.path.length > 0 ? ` of ${value.path.join('.')}` : ''
  const what = measure === 'clients' ? 'distinct clients' : measure + path
  const from = options.type ? `${measure === 'pings' ? ' of type' : ', from pings of type'} ${options.type}` : ''
  return `${what}${span ? ` in ${span} days` : ''}${from}${options.where ? ', where its condition holds' : ''}`
}

const typesIn = (reads: readonly PingKind[]): string[] => reads.map(({ type }) => hyphenated(type))

export function planOf(summary: Summary): Plan {
  checkSummary(summary)
  const { period = days(), by = {}, newest = false } = summary
  const sources = new Sources()
  const conditionOf = (where: Condition | undefined, of: string): Reader | undefined =>
    where === undefined ? undefined : sources.readerOf(where, `the where of ${of}`, ['flag'])
  const where = conditionOf(summary.where, 'the table')
  const keys = Object.entries(by).map(([name, key]) => ({
    name,
    ...sources.readerOf(key, `key ${name}`, FIELD_KINDS.key),
  }))
  const reads = [...summary.reads]
  const counted: Counted[] = []
  const ratios: Ratio[] = []

  for (const [name, given] of Object.entries(summary.measures)) {
    const of = `measure ${name}`
    checkMeasure(given, of, summary)
    if (given.measure === 'ratio') {
      ratios.push({ ...given, name })
      continue
    }
    const { measure, shares = [], options } = given
    const takes = measure === 'commonest' ? 'string' : 'number'
    const value =
      'value' in given
        ? sources.readerOf(given.value as Value<unknown>, `the value of ${of}`, FIELD_KINDS[takes])
        : { ofItem: measure === 'items', read: () => 1 }
    const isWhole = given.value?.kind !== 'number' && given.value?.kind !== 'derived'
    const isDistinct = measure === 'clients'
    const span = spanOf(options.days, period, of)
    const types = options.type === undefined ? typesIn(summary.reads) : [hyphenated(options.type)]
    if (!typesIn(reads).includes(types[0])) reads.push(...summary.reads.map((kind) => ({ ...kind, type: types[0] })))
    counted.push({
      ...COUNTERS[measure]({ name, isWhole, shares, total: totalOf({ keys, newest }, isDistinct, value.ofItem) }),
      name,
      about: aboutOf(given, span),
      id: `${measure}${span ?? ''}_${counted.length}`,
      isDistinct,
      span,
      takes,
      types,
      where: conditionOf(options.where, of),
      value,
    })
  }
  const idle = counted.find(({ value }) => value.ofItem && !sources.hasList)
  check(!idle, `measure ${idle?.name} counts the items of a list, so some key or condition must use each()`)
  return { reads, period, newest, sources, where, keys, counted, ratios }
}
