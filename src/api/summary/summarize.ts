import { causeOf, PingmillError } from '../../util/errors.js'
import type { Sum } from '../../util/exact-sum.js'
import { type CsvCell, csv, type OutputFile, type ParquetType, parquet } from '../output-files.js'
import { advice, check } from '../slips.js'
import { type GroupTable, groupTable, type ValueColumn } from '../table.js'
import type { Tally, TallyKind } from '../tally.js'
import { isoDate } from '../time.js'
import { defineTopology, type Output, type Topology } from '../topology.js'
import type { Column } from './counter.js'
import type { Keys, Measures, Summary } from './definition.js'
import type { Measure } from './measures.js'
import { type Counted, type Plan, planOf, type Ratio } from './plan.js'
import { namedKey, rollingOf } from './rolling.js'
import { type ClientRow, foldFor, recordOf, type State, stateSchemaOf } from './state.js'

type ColumnsOf<Name extends string, Given> =
  Given extends Measure<infer Columns>
    ? { [Suffix in keyof Columns & string]: [`${Name}${Suffix}`, Columns[Suffix]] }[keyof Columns & string]
    : never

/** The value of a row, with a member for each column of these measures. */
export type SummaryValue<Named extends Measures> = {
  [Pair in { [Name in keyof Named & string]: ColumnsOf<Name, Named[Name]> }[keyof Named & string] as Pair[0]]: Pair[1]
}

export interface SummaryTopology<By extends Keys, Named extends Measures> extends Topology {
  readonly tables: readonly [GroupTable<unknown, keyof By & string, string, SummaryValue<Named>>]
}

type Sums = Record<string, Sum>
type Tallies = Readonly<Record<string, Tally>>
type Cells = Record<string, CsvCell>

/** A column of the table's value. */
interface Published extends Pick<Column, 'type'> {
  readonly name: string
  /** The name of its measure. */
  readonly measure: string
  readonly shown: ValueColumn | undefined
  /** Whether any rows may be added up. */
  readonly addsUp: boolean
  of(sums: Sums, tallies: Tallies): CsvCell
}

const sumNamesOf = ({ id, width }: Counted): string[] => Array.from({ length: width }, (_, at) => `${id}_${at}`)

function columnsOf(measure: Counted): Published[] {
  const { id, name, about, columns } = measure
  const names = sumNamesOf(measure)
  return columns.map(({ suffix, type, shown, of }) => ({
    name: name + suffix,
    measure: name,
    type,
    shown: shown && { ...shown, about },
    addsUp: shown ? shown.kind === 'sum' : columns[0].shown?.kind === 'ratio',
    of: (sums, tallies) =>
      of(
        names.map((each) => sums[each]),
        tallies[id],
      ),
  }))
}

function ratioColumn({ name, of, to, options }: Ratio, columns: readonly Published[]): Published {
  const { times = 1, about = `${times === 1 ? '' : `${times} × `}${of} / ${to}` } = options
  const numeric = columns.filter(({ type }) => type !== 'string?')
  const names = numeric.map((column) => column.name)
  const [above, below] = [of, to].map((wanted) => {
    check(typeof wanted === 'string', `measure ${name} must name two other measures, as in ratio('crashes', 'hours')`)
    check(names.includes(wanted), `measure ${name} names no column ${wanted} to divide; ${advice(wanted, names)}`)
    return numeric[names.indexOf(wanted)]
  })
  check(Number.isFinite(times), `the times of measure ${name} must be a number`)
  return {
    name,
    measure: name,
    type: 'double?',
    shown: above.addsUp && below.addsUp ? { kind: 'ratio', of, to, times, about } : { kind: 'other', about },
    addsUp: false,
    of(sums, tallies): number | null {
      const [dividend, divisor] = [above.of(sums, tallies), below.of(sums, tallies)]
      return dividend !== null && divisor ? (times * Number(dividend)) / Number(divisor) : null
    },
  }
}

function publishedOf({ measures }: Summary, { period, keys, counted, ratios }: Plan): Published[] {
  const plain = counted.flatMap(columnsOf)
  const all = [...plain, ...ratios.map((ratio) => ratioColumn(ratio, plain))]
  const taken = new Set<string>([period.unit])
  for (const { name } of [...keys, ...all]) {
    check(/^[A-Za-z]\w*$/.test(name), `the name of a column must be letters, digits and _, not ${JSON.stringify(name)}`)
    check(!taken.has(name), `it has a column named ${name} already`)
    taken.add(name)
  }
  return Object.keys(measures).flatMap((name) => all.filter(({ measure }) => measure === name))
}

/** A measure that rolls gives its sums in spans, so here they are 0. */
function contributorFor(plan: Plan): GroupTable<State>['contributes'] {
  const measures = plan.counted.map((measure) => ({ ...measure, names: sumNamesOf(measure) }))
  const counts = ({ cells }: ClientRow): boolean => measures.some(({ span }, at) => !span && cells[at].sums[0] !== 0)
  return ({ rows }) =>
    rows.filter(counts).map((row) => {
      const sums: Sums = {}
      const tallies: Record<string, Tally> = {}
      for (let at = 0; at < measures.length; at++) {
        const { id, names, span, tally } = measures[at]
        const cell = row.cells[at]
        for (let place = 0; place < names.length; place++) {
          const sum = span ? 0 : cell.sums[place]
          sums[names[place]] = typeof sum === 'string' ? BigInt(sum) : sum
        }
        if (tally) tallies[id] = cell.values.map((value, place) => [value, cell.counts[place]])
      }
      return [namedKey(plan, row), sums, tallies]
    })
}

function outputOf(
  { name, file }: Summary,
  { period, reads }: Plan,
  table: GroupTable,
  columns: readonly Published[],
): Output {
  const types: Record<string, ParquetType> = Object.fromEntries([
    [period.unit, 'date'],
    ...table.by.map((key) => [key, 'string']),
    ...columns.map(({ name, type }) => [name, type.replace('long', 'int64')]),
  ])
  const dateOf = file === 'parquet' ? Number : isoDate
  const kinds = reads.map(({ type, app }) => `${type} ping${app === undefined ? '' : ` from ${app}`}`)
  return {
    name,
    period,
    reads: [table],
    whenEmpty: `there was no ${kinds.join(' or ')} that it counts`,
    files({ name: window, rows }): OutputFile[] {
      const flat = rows(table).map((row) => ({
        [period.unit]: dateOf(row.window),
        ...row.key,
        ...(row.value as Cells),
      }))
      if (file === 'parquet') return [parquet(`${name}/${window}`, types, flat)]
      return [csv(`${name}/${window}.csv`, Object.keys(types), flat, { portable: true })]
    },
  }
}

function topologyOf(summary: Summary): Topology {
  const { name, about, per = 'client', file } = summary
  const plan = planOf(summary)
  const { reads, period, keys, counted } = plan
  const columns = publishedOf(summary, plan)
  const { past, ...spanning } = rollingOf(plan)
  const tallies = counted.flatMap(({ id, tally }): [string, TallyKind][] => (tally ? [[id, tally]] : []))
  const avroTypes = columns.map(({ name, type }) => [name, type.endsWith('?') ? ['null', type.slice(0, -1)] : type])
  const shown = Object.fromEntries(columns.flatMap(({ name, shown }) => (shown ? [[name, shown]] : [])))
  const table = groupTable({
    name,
    by: keys.map((key) => key.name),
    sums: counted.flatMap(sumNamesOf),
    ...(tallies.length > 0 && { tallies: Object.fromEntries(tallies) }),
    contributes: contributorFor(plan),
    ...spanning,
    value: (sums, held) => Object.fromEntries(columns.map((column) => [column.name, column.of(sums, held)])),
    schema: recordOf('Summary', Object.fromEntries(avroTypes)),
    description: { ...(about !== undefined && { about }), columns: shown },
  })
  return defineTopology({
    name,
    reads,
    fields: plan.sources.fields,
    period,
    per,
    state: stateSchemaOf(plan),
    fold: foldFor(plan),
    ...(past && { past }),
    tables: [table],
    outputs: file === 'none' ? [] : [outputOf(summary, plan, table, columns)],
  })
}

/** A table of measures by some keys, with its topic, its query route, its files and its chart. */
export function summarize<Named extends Measures, By extends Keys = Record<never, never>>(
  summary: Summary<By, Named>,
): SummaryTopology<By, Named> {
  try {
    return topologyOf(summary) as SummaryTopology<By, Named>
  } catch (error) {
    throw new PingmillError(`table ${summary?.name ?? 'without a name'} cannot be used: ${causeOf(error)}`)
  }
}
