// What there is to chart in a table: its keys and measures, from its description or else from its schema.
import type { AvroSchema } from '../../api/schema.js'
import {
  type ClientTable,
  type GroupTable,
  isWindowed,
  type Row,
  type Table,
  type ValueColumn,
} from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import type { Measure, Outline } from './shapes.js'

export interface Charted {
  readonly topology: Topology
  readonly table: Table
  readonly outline: Outline
  labelOf(row: Row, key: string): string
  /** Undefined leaves the row out. `last` is the row before it in its window. */
  numbersOf(row: Row, last: Row | undefined): (number | null)[] | undefined
}

/** A ratio need not be a column of the value, since it is computed from those that it names. */
export type Column = ValueColumn & Pick<Measure, 'title' | 'isShare' | 'reach'>

/** What the dashboard knows of a built-in table. */
export interface Hints {
  readonly about?: string
  readonly columns?: Readonly<Record<string, Column>>
  /** Numbers that the value has only in another form. */
  readonly computed?: Readonly<Record<string, (value: Readonly<Record<string, number>>) => number>>
  /** The fields of a client table to split by. Its only measure is then its clients. */
  readonly keys?: readonly string[]
  readonly scope?: Outline['scope']
  /** The column that tells a group's size best. */
  readonly rankedBy?: string
}

const NUMBERS = ['int', 'long', 'float', 'double']
const LABELS = ['string', 'boolean', 'enum']
/** The column of a value that is no record. */
const WHOLE_VALUE = 'value'
const IDS = ['client_id', 'document_id']
/** The measure of a table that has no other. No column can have its name. */
const ROWS: readonly [string, Column] = ['number of rows', { kind: 'sum' }]

type Definition = { readonly type?: unknown; readonly logicalType?: string; readonly fields?: readonly Field[] }
type Field = { readonly name: string; readonly type: AvroSchema }

function withoutNull(schema: AvroSchema): Definition {
  if (!Array.isArray(schema)) return typeof schema === 'string' ? { type: schema } : (schema as Definition)
  const branches = schema.filter((branch) => branch !== 'null')
  return branches.length === 1 ? withoutNull(branches[0]) : {}
}

/** A date or a time is neither a number nor a label. */
function fieldsOf({ schema }: Table, types: readonly unknown[]): string[] {
  const { fields = [{ name: WHOLE_VALUE, type: schema }] } = withoutNull(schema)
  return fields.flatMap(({ name, type }) => {
    const definition = withoutNull(type)
    return types.includes(definition.type) && !definition.logicalType ? [name] : []
  })
}

function fieldOf(value: unknown, name: string): unknown {
  return typeof value === 'object' ? (value as Record<string, unknown> | null)?.[name] : value
}

function numberOf(field: unknown): number | null {
  return typeof field === 'bigint' || Number.isFinite(field) ? Number(field) : null
}

type Parts = Omit<Charted, 'topology' | 'table' | 'outline'> & Omit<Outline, 'name' | 'builtIn' | 'days'>

function isApart(columns: ReadonlyMap<string, Column>, name: string, key: string): boolean {
  const column = columns.get(name)
  if (column?.kind === 'ratio') return isApart(columns, column.of, key) || isApart(columns, column.to, key)
  if (column?.kind === 'distinct') return key !== 'client_id' && !column.addsUpOver?.includes(key)
  return column?.kind === 'quantile' || column?.kind === 'other'
}

function ofGroups(table: GroupTable, hints: Hints): Parts {
  const described = hints.columns ?? table.description?.columns
  const all = new Map<string, Column>(
    described ? Object.entries(described) : fieldsOf(table, NUMBERS).map((name) => [name, { kind: 'other' }]),
  )
  // The page names no client, so it can show only what may be combined over such a key.
  const ids = table.by.filter((key) => IDS.includes(key))
  const keys = table.by.filter((key) => !IDS.includes(key))
  const shown = [...all].filter(([name]) => !ids.some((key) => isApart(all, name, key)))
  const isBare = shown.length === 0
  const columns = isBare ? [ROWS] : shown

  const kindOf = (name: string): Column['kind'] => all.get(name)?.kind ?? 'sum'
  const isCount = (name: string): boolean => ['sum', 'distinct'].includes(kindOf(name))
  const partsOf = ([name, column]: readonly [string, Column]): string[] =>
    column.kind === 'ratio' ? [column.of, column.to] : [name]
  // Groups are ranked by the first. What a ratio is taken over tells their size best, and then any count.
  const wholes = columns.flatMap(([, column]) => (column.kind === 'ratio' ? column.to : []))
  const counts = columns.map(([name]) => name).filter(isCount)
  const numbers = [
    ...new Set([...(hints.rankedBy ? [hints.rankedBy] : []), ...wholes, ...counts, ...columns.flatMap(partsOf)]),
  ]
  const readers = numbers.map((name) => hints.computed?.[name] ?? ((value: unknown) => numberOf(fieldOf(value, name))))
  const remarks = [
    table.description?.about,
    !described && !isBare && keys.length > 0 && 'The table has no description, so its rows are never combined.',
    shown.length < all.size && 'What cannot be combined over clients is only in its query route.',
  ]
  return {
    about: remarks.filter(Boolean).join(' '),
    keys,
    scope: hints.scope,
    numbers,
    measures: columns.map(([name, column]): Measure => {
      const [of, to] = partsOf([name, column])
      const { title, about, isShare, reach } = column
      const per = column.kind === 'ratio' ? { at: numbers.indexOf(to), times: column.times ?? 1 } : undefined
      const apart = keys.filter((key) => key === hints.scope || isApart(all, name, key))
      return { name, title, about, isShare, reach, at: numbers.indexOf(of), per, apart, isCount: isCount(name) }
    }),
    merges: numbers.map(kindOf).map((kind) => (kind === 'min' || kind === 'max' ? kind : 'sum')),
    labelOf: ({ key }, name) => key[name],
    numbersOf: ({ value }) => (isBare ? [1] : readers.map((read) => read(value as Record<string, number>))),
  }
}

function isId(text: string, id: string | undefined): boolean {
  return text.length === id?.length && text.toLowerCase() === id.toLowerCase()
}

/** A field that repeats an id must not bring it to the page. */
function labelOfClient({ key, value }: Row, name: string): string {
  const text = String(fieldOf(value, name) ?? 'unknown')
  return isId(text, key.client_id) || isId(text, key.document_id) ? '(an id)' : text
}

/** Each row is in one group, so all these measures add up. */
function ofClients({ per, period }: Topology, table: ClientTable, hints: Hints): Parts {
  const rows = per === 'ping' && !hints.keys ? 'pings' : 'clients'
  const fields = hints.keys ? [] : fieldsOf(table, NUMBERS)
  const numbers = [rows, ...fields.flatMap((name) => [`sum of ${name}`, `${rows} with ${name}`])]
  const sumAt = (at: number, about: string): Measure => ({ name: numbers[at], about, at, apart: [], isCount: true })
  const ofField = (name: string, place: number): Measure[] => {
    const sum = sumAt(1 + 2 * place, `Over the ${rows} that have one.`)
    return [sum, { ...sum, name: `mean of ${name}`, per: { at: sum.at + 1, times: 1 }, isCount: false }]
  }
  return {
    about: `A row for each ${per ?? 'client'} ${table.carried ? 'as it was last heard from' : `in each ${period.unit}`}.`,
    keys: hints.keys ?? fieldsOf(table, LABELS),
    numbers,
    measures: [sumAt(0, `The ${rows} that have a row.`), ...fields.flatMap(ofField)],
    merges: numbers.map(() => 'sum'),
    labelOf: labelOfClient,
    numbersOf({ key, value }, last): (number | null)[] | undefined {
      if (rows === 'clients' && key.client_id === last?.key.client_id) return undefined
      const all: (number | null)[] = [1]
      for (const name of fields) {
        const number = numberOf(fieldOf(value, name))
        all.push(number, Number(number !== null))
      }
      return all
    },
  }
}

export function charted(topology: Topology, table: Table, hints: Hints = {}): Charted {
  const { labelOf, numbersOf, about, ...parts } =
    table.kind === 'group' ? ofGroups(table, hints) : ofClients(topology, table, hints)
  const days = isWindowed(table) ? topology.period.days : null
  const outline = { name: table.name, about: hints.about ?? about, builtIn: topology.builtIn === true, days, ...parts }
  return { topology, table, outline, labelOf, numbersOf }
}
