// The measures as a table's author writes them. They are plain data, which counter.ts gives a meaning.

import type { Sum } from '../../util/exact-sum.js'
import type { Value } from './values.js'

export type Condition = Value<boolean | null | undefined>
type Numeric = Value<number | null | undefined>

export interface MeasureOptions {
  readonly where?: Condition
  /** It counts pings of this type, from the applications that the table reads, in place of the table's own types. */
  readonly type?: string
  /** What it counts, in a few words, for charts. */
  readonly about?: string
}

export interface RollingOptions extends MeasureOptions {
  /** It counts over this many days, which end with the row's window. */
  readonly days?: number
}

export interface RatioOptions extends Pick<MeasureOptions, 'about'> {
  readonly times?: number
}

export type MeasureKind = 'pings' | 'clients' | 'items' | 'sum' | 'mean' | 'min' | 'max' | 'quantiles' | 'commonest'

/** `Columns` are the types of its columns, by what follows the measure's name in theirs. */
export type Measure<Columns = unknown> = { readonly gives?: Columns } & (
  | {
      readonly measure: MeasureKind
      readonly value?: Value<unknown>
      readonly shares?: readonly number[]
      readonly options: RollingOptions
    }
  | { readonly measure: 'ratio'; readonly of: string; readonly to: string; readonly options: RatioOptions }
)

type Single<T> = Measure<{ '': T }>

/** `0.05` is `5`, `0.5` is `50` and `0.999` is `99_9`. */
type Percent<Share extends string> = Share extends `0.${infer Tens}${infer Rest}`
  ? Rest extends `${infer Ones}${infer Decimals}`
    ? `${Tens extends '0' ? '' : Tens}${Ones}${Decimals extends '' ? '' : `_${Decimals}`}`
    : `${Tens}0`
  : Share extends '1'
    ? '100'
    : Share

export function pings(options: RollingOptions = {}): Single<number> {
  return { measure: 'pings', options }
}

/** Distinct clients. */
export function clients(options: RollingOptions = {}): Single<number> {
  return { measure: 'clients', options }
}

/** The items of the list that the table goes through with `each`. */
export function items(options: MeasureOptions = {}): Single<number> {
  return { measure: 'items', options }
}

/** Exact, with each value taken to nine decimals. */
export function sum(value: Numeric, options: MeasureOptions = {}): Single<Sum> {
  return { measure: 'sum', value, options }
}

/** With `NAME_sum` and `NAME_count` beside it, by which rows can be merged. */
export function mean(
  value: Numeric,
  options: MeasureOptions = {},
): Measure<{ '': number | null; _sum: Sum; _count: number }> {
  return { measure: 'mean', value, options }
}

export function min(value: Numeric, options: MeasureOptions = {}): Single<number | null> {
  return { measure: 'min', value, options }
}

export function max(value: Numeric, options: MeasureOptions = {}): Single<number | null> {
  return { measure: 'max', value, options }
}

/** Within 1%. `[0.5, 0.999]` gives the columns `NAME_p50` and `NAME_p99_9`. */
export function quantiles<const Share extends number>(
  value: Numeric,
  shares: readonly Share[],
  options: MeasureOptions = {},
): Measure<Record<`_p${Percent<`${Share}`>}`, number | null>> {
  return { measure: 'quantiles', value, shares, options }
}

/** The text that came most often, or of several the least by code point. */
export function commonest(
  value: Value<string | null | undefined>,
  options: MeasureOptions = {},
): Single<string | null> {
  return { measure: 'commonest', value, options }
}

/** One column of the table over another, by their names. It is null where the second is 0. */
export function ratio(of: string, to: string, options: RatioOptions = {}): Single<number | null> {
  return { measure: 'ratio', of, to, options }
}
