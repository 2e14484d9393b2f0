// How a measure counts: what it keeps in a client's row, and how its columns follow from a group.

import { plus, type StoredSums, type Sum, times } from '../../util/exact-sum.js'
import { compareText } from '../../util/text.js'
import type { ValueColumn } from '../table.js'
import { bucketOf, quantileOf, type Tally, type TallyKind } from '../tally.js'
import type { MeasureKind } from './measures.js'

/** One measure's part of one client's row. */
export interface Cell {
  /** The first sum is how many values, pings or items the measure has counted. */
  readonly sums: StoredSums
  readonly values: (number | string)[]
  readonly counts: number[]
}

export interface Column {
  /** What follows the measure's name in the column's. */
  readonly suffix: string
  readonly type: 'long' | 'double' | 'long?' | 'double?' | 'string?'
  /** How a chart shows it. Undefined for a column that only serves another. */
  readonly shown?: ValueColumn
  of(sums: readonly Sum[], tally: Tally): Sum | string | null
}

export interface Counter {
  /** How many sums it keeps. */
  readonly width: number
  readonly tally?: TallyKind
  /** Counts a value, a ping or an item. */
  add(cell: Cell, value: never): void
  readonly columns: readonly Column[]
}

export interface CounterOptions {
  readonly name: string
  /** Whether its values are known to be integers. */
  readonly isWhole: boolean
  readonly shares: readonly number[]
  /** How rows of a count or a sum may be merged. */
  readonly total: ValueColumn
}

const BILLION = 1e9

/** Where an item is in a sorted list, or where it belongs. `order` compares an item with it. */
export function placeIn<Item>(sorted: readonly Item[], order: (item: Item) => number): number {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (order(sorted[middle]) < 0) low = middle + 1
    else high = middle
  }
  return low
}

function addAt(sums: StoredSums, at: number, change: number): void {
  const kept = sums[at]
  const total = plus(typeof kept === 'string' ? BigInt(kept) : kept, change)
  sums[at] = typeof total === 'bigint' ? String(total) : total
}

function countOne({ sums }: Cell): void {
  addAt(sums, 0, 1)
}

function countValue(cell: Cell, value: number | string): void {
  const { values, counts } = cell
  const at = placeIn(values, (each) =>
    typeof each === 'string' ? compareText(each, String(value)) : each - Number(value),
  )
  if (values[at] !== value) {
    values.splice(at, 0, value)
    counts.splice(at, 0, 0)
  }
  counts[at]++
  countOne(cell)
}

function counting({ total }: CounterOptions, add: Counter['add'] = countOne): Counter {
  return { width: 1, add, columns: [{ suffix: '', type: 'long', shown: total, of: ([count]) => count }] }
}

/** A fraction is kept as whole billionths, since a sum of doubles depends on their order. */
function summing({ isWhole, total }: CounterOptions): Counter {
  function totalOf([, whole, billionths]: readonly Sum[]): Sum {
    if (isWhole) return whole
    const exact = plus(times(whole, BILLION), billionths)
    return typeof exact === 'number' ? exact / BILLION : Number(whole) + Number(billionths) / BILLION
  }
  return {
    width: isWhole ? 2 : 3,
    add(cell, value: number): void {
      countOne(cell)
      addAt(cell.sums, 1, Math.trunc(value))
      if (!isWhole) addAt(cell.sums, 2, Math.round((value % 1) * BILLION))
    },
    columns: [{ suffix: '', type: isWhole ? 'long' : 'double', shown: total, of: totalOf }],
  }
}

function averaging(options: CounterOptions): Counter {
  const { name, total } = options
  const counter = summing(options)
  const [{ type, of: totalOf }] = counter.columns
  const shown: ValueColumn =
    total.kind === 'sum' ? { kind: 'ratio', of: `${name}_sum`, to: `${name}_count` } : { kind: 'other' }
  const columns: Column[] = [
    {
      suffix: '',
      type: 'double?',
      shown,
      of: (sums) => (sums[0] ? Number(totalOf(sums, [])) / Number(sums[0]) : null),
    },
    { suffix: '_sum', type, of: totalOf },
    { suffix: '_count', type: 'long', of: ([count]) => count },
  ]
  return { ...counter, columns }
}

const leader: Column['of'] = (_sums, [first]) => first?.[0] ?? null

/** A client leaves with all its values, so only its own extreme can ever be the group's. */
function extreme(kind: 'min' | 'max', { isWhole }: CounterOptions): Counter {
  return {
    width: 1,
    tally: kind,
    add({ sums, values, counts }, value: number): void {
      values[0] = Math[kind](Number(values[0] ?? value), value)
      counts[0] = 1
      sums[0] = 1
    },
    columns: [{ suffix: '', type: isWhole ? 'long?' : 'double?', shown: { kind }, of: leader }],
  }
}

function distributing({ name, shares }: CounterOptions): Counter {
  return {
    width: 1,
    tally: 'histogram',
    add: (cell, value: number) => countValue(cell, bucketOf(value)),
    columns: shares.map((quantile) => ({
      suffix: `_p${Number((100 * quantile).toPrecision(12))}`.replace('.', '_'),
      type: 'double?',
      shown: { kind: 'quantile', of: name, quantile },
      of: (_sums, histogram) => quantileOf(histogram as Tally<number>, quantile),
    })),
  }
}

export const COUNTERS: Record<MeasureKind, (options: CounterOptions) => Counter> = {
  pings: counting,
  items: counting,
  clients: (options) => counting(options, ({ sums }) => void sums.fill(1)),
  sum: summing,
  mean: averaging,
  min: (options) => extreme('min', options),
  max: (options) => extreme('max', options),
  quantiles: distributing,
  commonest: () => ({
    width: 1,
    tally: 'commonest',
    add: (cell, text: string) => countValue(cell, text.toWellFormed()),
    columns: [{ suffix: '', type: 'string?', of: leader }],
  }),
}
