// From a table's definition to what its fold and its rows need. All that is wrong with a definition is refused here.

import { days, type Period } from '../period.js'
import { hyphenated, type PingKind } from '../ping.js'
import { slipsInPeriod, slipsInReads, unknownProperties } from '../slips.js'
import type { ValueColumn } from '../table.js'
import { COUNTERS, type Counter } from './counter.js'
import type { Condition, Measure } from './measures.js'
import { check, type Reader, Sources, type Value } from './values.js'

export type Keys = Readonly<Record<string, Value<string | number | boolean | null | undefined>>>
export type Measures = Readonly<Record<string, Measure>>

export interface Summary<By extends Keys = Keys, Named extends Measures = Measures> {
  /** Names its topic, its query route and the folder of its files. */
  readonly name: string
  /** What it counts, in a sentence, for charts. */
  readonly about?: string
  readonly reads: readonly PingKind[]
  /** Days, unless given. */
  readonly period?: Period
  /** Only these pings count, or only these items if it is of an item. */
  readonly where?: Condition
  /** Only a client's newest ping of a window counts, and over a rolling span only its newest up to that window. */
  readonly newest?: boolean
  /** With `ping`, those that have no client id count too. */
  readonly per?: 'client' | 'ping'
  /** The keys of a row, which become text. A missing one is `unknown`. */
  readonly by?: By
  readonly measures: Named
  /** CSV, unless given. */
  readonly file?: 'csv' | 'parquet' | 'none'
}

/** A measure that counts, as every one but a ratio does. */
export interface Counted extends Counter {
  readonly name: string
  readonly about: string
  /** Tells it from any measure that would give its sums another meaning. It starts their names. */
  readonly id: string
  readonly isDistinct: boolean
  /** In days, if it is longer than a window. */
  readonly span: number | undefined
  readonly takes: 'number' | 'string'
  /** Of the pings that it counts. */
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

const PROPERTIES = 'name about reads period where newest per by measures file'
const FIELD_KINDS = {
  number: ['number', 'integer', 'int32', 'count'],
  string: ['text'],
  key: ['text', 'number', 'integer', 'int32', 'count', 'flag'],
} as const
const MOST_WINDOWS = 1000

function refuse([slip]: readonly string[]): void {
  check(slip === undefined, slip)
}

const isObject = (given: unknown): given is object =>
  typeof given === 'object' && given !== null && !Array.isArray(given)

function checkChoice(given: unknown, choices: readonly unknown[], what: string): void {
  check(
    given === undefined || choices.includes(given),
    `${what} must be ${choices.join(' or ')}, not ${JSON.stringify(given)}`,
  )
}

function checkSummary(summary: Summary): void {
  const { reads, period = days(), by = {}, measures, newest, per, file } = summary
  refuse(unknownProperties(summary, PROPERTIES, 'summarize()'))
  check(
    Array.isArray(reads) && reads.length > 0 && reads.every((kind) => typeof kind?.type === 'string'),
    "reads must list kinds of ping, such as [{ type: 'main' }]",
  )
  check(typeof period?.windowOf === 'function', 'period must be days() or weeks()')
  refuse([...slipsInReads(reads), ...slipsInPeriod(period)])
  check(
    isObject(by) && !('path' in by && Array.isArray(by.path)),
    "by must name its keys, as in { version: field.text('application.version') }",
  )
  check(isObject(measures) && Object.keys(measures).length > 0, 'measures must name at least one, as in { n: pings() }')
  checkChoice(newest, [true, false], 'newest')
  checkChoice(per, ['client', 'ping'], 'per')
  checkChoice(file, ['csv', 'parquet', 'none'], 'file')
  check(!newest || per !== 'ping', "newest needs a state per client, so leave out per: 'ping'")
}

function checkMeasure(given: Measure, of: string, { newest, per }: Summary): void {
  check(typeof given?.measure === 'string', `${of} must be a call such as pings(), clients() or sum(field)`)
  const { measure, options } = given
  const rolls = measure === 'pings' || measure === 'clients'
  check(
    isObject(options) && !('kind' in options),
    `${of}: ${measure}() takes its options in an object, as in { ${rolls ? 'days: 28' : measure === 'ratio' ? 'times: 1000' : 'where'} }`,
  )
  check(rolls || !('days' in options), `${of} cannot have days, since only pings() and clients() roll`)
  refuse(unknownProperties(options, measure === 'ratio' ? 'times about' : 'where type about days', of))
  if (measure === 'ratio') return
  const {
    shares,
    options: { type, days },
  } = given
  check(
    measure !== 'quantiles' ||
      (Array.isArray(shares) && shares.length > 0 && shares.every((share) => share >= 0 && share <= 1)),
    `${of} needs a list of quantiles from 0 to 1, such as [0.5, 0.95]`,
  )
  check(type === undefined || typeof type === 'string', `the type of ${of} must be that of a ping, such as 'crash'`)
  check(measure !== 'clients' || per !== 'ping', `${of} needs a state per client, so leave out per: 'ping'`)
  check(!newest || type === undefined, `${of} cannot have a type of its own where only the newest ping counts`)
  check(
    !newest || measure !== 'pings' || days === undefined,
    `${of} cannot roll where only the newest ping counts; use clients()`,
  )
}

function spanOf(days: number | undefined, { days: step, unit }: Period, of: string): number | undefined {
  if (days === undefined || days === step) return undefined
  check(
    Number.isInteger(days) && days % step === 0 && days > 0 && days <= MOST_WINDOWS * step,
    `the days of ${of} must make 1 to ${MOST_WINDOWS} whole ${unit}s, not ${JSON.stringify(days)}`,
  )
  return days
}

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
  const what =
    measure === 'pings' && options.type
      ? `${options.type} pings`
      : measure === 'clients'
        ? 'distinct clients'
        : measure + path
  const from = options.type && measure !== 'pings' ? `, from ${options.type} pings` : ''
  return `${what}${span ? ` in ${span} days` : ''}${from}${options.where ? ', where its condition holds' : ''}`
}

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
  const reads = new Map(summary.reads.map((kind) => [JSON.stringify([kind.type, kind.app, kind.format]), kind]))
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
    const kinds = summary.reads.map((kind) => ({ ...kind, type: options.type ?? kind.type }))
    for (const kind of kinds) reads.set(JSON.stringify([kind.type, kind.app, kind.format]), kind)
    counted.push({
      ...COUNTERS[measure]({ name, isWhole, shares, total: totalOf({ keys, newest }, isDistinct, value.ofItem) }),
      name,
      about: aboutOf(given, span),
      id: `${measure}${span ?? ''}_${counted.length}`,
      isDistinct,
      span,
      takes,
      types: kinds.map(({ type }) => hyphenated(type)),
      where: conditionOf(options.where, of),
      value,
    })
  }
  const idle = counted.find(({ value }) => value.ofItem && !sources.hasList)
  check(!idle, `measure ${idle?.name} counts the items of a list, so some key or condition must use each()`)
  return { reads: [...reads.values()], period, newest, sources, where, keys, counted, ratios }
}
