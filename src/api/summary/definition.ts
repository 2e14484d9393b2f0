// A table's definition, and what can be wrong with its shape. No type checker need have seen it.

import { days, type Period } from '../period.js'
import type { PingKind } from '../ping.js'
import { check, slipsInPeriod, slipsInReads, unknownProperties } from '../slips.js'
import type { Condition, Measure } from './measures.js'
import type { Value } from './values.js'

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

const PROPERTIES = 'name about reads period where newest per by measures file'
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

export function checkSummary(summary: Summary): void {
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

export function checkMeasure(given: Measure, of: string, { newest, per }: Summary): void {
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

/** The days that a measure counts over. Undefined for one that does not roll. */
export function spanOf(days: number | undefined, { days: step, unit }: Period, of: string): number | undefined {
  if (days === undefined || days === step) return undefined
  check(
    Number.isInteger(days) && days % step === 0 && days > 0 && days <= MOST_WINDOWS * step,
    `the days of ${of} must make 1 to ${MOST_WINDOWS} whole ${unit}s, not ${JSON.stringify(days)}`,
  )
  return days
}
